#pragma once

#include <functional>
#include <map>

#include "peers/filed/items/log_folder.hpp"
#include "tests/draws.hpp"

namespace filed {

// A LogFolder in memory, which knows what has been synced. It must outlive its open files.
class SimulatedFolder final : public LogFolder {
 public:
  // Called before each change and each sync. Any result but kOk fails that call.
  std::function<Status()> on_change = [] { return Status::kOk; };
  uint64_t capacity = UINT64_MAX;
  bool reads_fail = false;
  uint64_t data_bytes_read = 0;  // From files named *.data.

  uint64_t used() const {
    uint64_t bytes = 0;
    for (const auto& [name, inode] : names_) bytes += inode->bytes.size();
    return bytes;
  }
  // Returns the names that end in `suffix`, in order.
  std::vector<std::string> names(std::string_view suffix = "") const {
    std::vector<std::string> found;
    for (const auto& [name, inode] : names_)
      if (name.ends_with(suffix)) found.push_back(name);
    return found;
  }
  // The bytes of a file, for a test to damage.
  std::string& bytes_of(const std::string& name) { return names_.at(name)->bytes; }

  // Returns what a power cut might leave now: all that is synced, and any pieces of the rest.
  std::unique_ptr<SimulatedFolder> after_power_cut(Draws& draws) const {
    auto image = std::make_unique<SimulatedFolder>();
    Names names = synced_names_;
    for (const auto& change : name_changes_)
      if (draws.one_in(2)) change(names);
    for (const auto& [name, inode] : names) {
      std::string bytes = inode->synced;
      for (const Change& change : inode->changes) {
        if (draws.one_in(3)) continue;
        if (change.bytes.empty()) bytes.resize(change.offset);
        const bool is_torn = draws.one_in(2);
        for (size_t at = 0; at < change.bytes.size(); at += kPieceBytes) {
          if (!is_torn || !draws.one_in(4))
            put(bytes, change.offset + at, std::string_view(change.bytes).substr(at, kPieceBytes));
        }
      }
      image->names_[name] = std::make_shared<Inode>(Inode{bytes, bytes, {}});
    }
    image->synced_names_ = image->names_;
    return image;
  }

  Status list(std::vector<std::string>& found) override {
    found = names();
    return Status::kOk;
  }
  Status open(const std::string& name, std::unique_ptr<LogFile>& file) override {
    if (!names_.contains(name)) {
      const Status status = change_names(
          [name, inode = std::make_shared<Inode>()](Names& names) { names[name] = inode; });
      if (status != Status::kOk) return status;
    }
    file = std::make_unique<File>(*this, names_.at(name), name.ends_with(".data"));
    return Status::kOk;
  }
  Status remove(const std::string& name) override {
    return change_names([name](Names& names) { names.erase(name); });
  }
  Status rename(const std::string& from, const std::string& to) override {
    return change_names([from, to, inode = names_.at(from)](Names& names) {
      names.erase(from);
      names[to] = inode;
    });
  }
  Status sync() override {
    if (const Status status = on_change(); status != Status::kOk) return status;
    synced_names_ = names_;
    name_changes_.clear();
    return Status::kOk;
  }

 private:
  static constexpr size_t kPieceBytes = 64;

  // A write, or with no bytes a truncation.
  struct Change {
    uint64_t offset;
    std::string bytes;
  };
  struct Inode {
    std::string bytes;
    std::string synced;
    std::vector<Change> changes;
  };
  using Names = std::map<std::string, std::shared_ptr<Inode>>;

  class File final : public LogFile {
   public:
    File(SimulatedFolder& folder, std::shared_ptr<Inode> inode, bool is_data)
        : folder_(folder), inode_(std::move(inode)), is_data_(is_data) {}

    Status size(uint64_t& bytes) override {
      bytes = inode_->bytes.size();
      return Status::kOk;
    }
    Status read(uint64_t offset, std::span<char> into) override {
      if (folder_.reads_fail) return Status::kStoreError;
      if (is_data_) folder_.data_bytes_read += into.size();
      const std::string& bytes = inode_->bytes;
      const size_t count = bytes.copy(into.data(), into.size(), std::min(offset, bytes.size()));
      std::ranges::fill(into.subspan(count), 0);
      return Status::kOk;
    }
    void read_ahead(uint64_t /*offset*/, size_t /*bytes*/) override {}
    Status write(uint64_t offset, std::string_view bytes) override {
      Status status = folder_.on_change();
      if (status == Status::kOk && !fits(offset + bytes.size())) status = Status::kNoSpace;
      if (status != Status::kOk) bytes.remove_suffix((bytes.size() + 1) / 2);
      if (bytes.empty() || !fits(offset + bytes.size())) return status;
      put(inode_->bytes, offset, bytes);
      inode_->changes.push_back({offset, std::string(bytes)});
      return status;
    }
    Status truncate(uint64_t bytes) override {
      if (const Status status = folder_.on_change(); status != Status::kOk) return status;
      inode_->bytes.resize(bytes);
      inode_->changes.push_back({bytes, {}});
      return Status::kOk;
    }
    Status allocate(uint64_t bytes) override {
      return fits(bytes) ? truncate(std::max(bytes, inode_->bytes.size())) : Status::kNoSpace;
    }
    Status sync() override {
      if (const Status status = folder_.on_change(); status != Status::kOk) return status;
      inode_->synced = inode_->bytes;
      inode_->changes.clear();
      return Status::kOk;
    }

   private:
    bool fits(uint64_t size) const {
      return size <= inode_->bytes.size() || folder_.capacity == UINT64_MAX ||
             folder_.used() + size - inode_->bytes.size() <= folder_.capacity;
    }

    SimulatedFolder& folder_;
    std::shared_ptr<Inode> inode_;
    bool is_data_;
  };

  static void put(std::string& file, uint64_t offset, std::string_view bytes) {
    file.resize(std::max(file.size(), offset + bytes.size()));
    bytes.copy(&file[offset], bytes.size());
  }
  Status change_names(const std::function<void(Names&)>& change) {
    if (const Status status = on_change(); status != Status::kOk) return status;
    change(names_);
    name_changes_.push_back(change);
    return Status::kOk;
  }

  Names names_;
  Names synced_names_;
  std::vector<std::function<void(Names&)>> name_changes_;
};

}  // namespace filed
