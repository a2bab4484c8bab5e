#include "peers/cached/items_file.hpp"

#include <filesystem>

#include <fmt/format.h>

#include "xseg/log.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/file_lock.hpp"

namespace cached {
namespace {

using Kind = items::StoreContents::Kind;

constexpr off_t kLockByte = 0;
// A run that is going to take over holds this one until it has the other.
constexpr off_t kSuccessorByte = 1;

// The file of -e has a name in the segment too, but its user knows it by this one.
std::string path_of(const xseg::Fd& file) {
  return xseg::quoted(
      std::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", file.get())).string());
}

}  // namespace

ItemsFile::ItemsFile(xseg::Fd fd, Options options)
    : fd_(std::move(fd)), options_(std::move(options)), mapping_(fd_.get(), options_.bytes) {
  examine();
  std::ignore = xseg::try_lock_byte(fd_.get(), kSuccessorByte);
  for (unsigned writer = 0; writer < options_.cache.writers; ++writer) {
    const std::vector<unsigned> nodes = options_.placement.nodes_of(writer);
    const auto zone = std::ranges::find(nodes_of_zone_, nodes);
    options_.cache.zones.push_back(static_cast<unsigned>(zone - nodes_of_zone_.begin()));
    if (zone == nodes_of_zone_.end()) nodes_of_zone_.push_back(nodes);
  }
}

items::StoreContents ItemsFile::examine() const {
  if (options_.starts_empty) return {Kind::kNothing};
  items::StoreContents contents = items::examine_store(fd_.get(), options_.bytes, options_.name);
  if (contents.kind == Kind::kCache && contents.hash_seed != options_.cache.hasher.seed) {
    contents = {Kind::kUnsuitable,
                options_.name + " was made for a segment with another hash seed"};
  }
  if (contents.kind == Kind::kUnsuitable || contents.kind == Kind::kForeign) {
    throw xseg::Error(contents.reason + ". To overwrite it, add --start-empty.");
  }
  return contents;
}

xtypes::Xcache& ItemsFile::acquire() {
  xseg::lock_byte(fd_.get(), kLockByte);
  xseg::unlock_byte(fd_.get(), kSuccessorByte);
  const items::StoreContents contents = examine();
  if (!contents.reason.empty())
    xseg::log(xseg::Level::kWarning, "starting cold: " + contents.reason);
  const bool keeps = contents.kind == Kind::kCache;
  if (keeps && items::is_closed_without_checksums(mapping_.bytes())) {
    xseg::log(
        xseg::Level::kWarning,
        path_of(fd_) +
            " has no checksums yet, so only its structure can be checked, and not its values");
  }
  const bool is_damaged = keeps && items::repair_if_closed(mapping_.bytes(), options_.cache.hasher);
  if (!keeps) xtypes::CacheHeader::of(mapping_.bytes()).discard();
  items::mark_in_use(fd_.get(), mapping_.bytes());
  cache_ = std::make_unique<xtypes::Xcache>(mapping_.bytes(), options_.cache);
  if (is_damaged) {
    uint64_t items = 0;
    for (unsigned writer = 0; writer < cache_->writers(); ++writer)
      items += cache_->stats(writer).items;
    xseg::log(xseg::Level::kWarning,
              fmt::format("{} is damaged. Dropped any items in the damaged parts, and kept {}.",
                          path_of(fd_), items));
  } else {
    xseg::log(xseg::Level::kInfo,
              (keeps ? "kept the items in " : "made an empty cache in ") + options_.name);
  }

  background_ = std::jthread([this](const std::stop_token& stop) { bring_in(stop); });
  // Only at a first start is no client waiting.
  if (!keeps && !options_.starts_empty) background_.join();
  return *cache_;
}

void ItemsFile::bring_in(const std::stop_token& stop) const {
  if (!items::is_in_memory(fd_.get())) return;  // It would have every page written to the disk.
  for (unsigned zone = 0; zone < nodes_of_zone_.size(); ++zone) {
    xseg::bring_in(cache_->memory_of_zone(zone), nodes_of_zone_[zone], stop);
  }
}

void ItemsFile::close() {
  if (!cache_) return;
  xseg::unlock_byte(fd_.get(), kLockByte);
  background_ = {};
  if (!options_.is_persistent && items::is_in_memory(fd_.get())) return;
  try {
    close_cleanly();
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kWarning,
              fmt::format("{}. {} will not outlive this boot.", error.what(), options_.name));
  }
}

// This takes its time, so a successor gets the lock first. Closing the file is then left to it.
void ItemsFile::close_cleanly() const {
  if (xseg::is_locked(fd_.get(), kSuccessorByte) || xseg::is_locked(fd_.get(), kLockByte)) return;
  items::write_out(fd_.get(), mapping_.bytes());
  if (!xseg::try_lock_byte(fd_.get(), kLockByte)) return;
  items::mark_closed(fd_.get(), mapping_.bytes());
  xseg::unlock_byte(fd_.get(), kLockByte);
}

}  // namespace cached
