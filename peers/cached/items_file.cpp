#include "peers/cached/items_file.hpp"

#include <filesystem>

#include <fmt/format.h>

#include "xseg/log.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/file_lock.hpp"

namespace cached {
namespace {

using Kind = items::CacheFileContents::Kind;

// A run that is going to take over holds a lock on this byte until it has acquired the file.
constexpr off_t kSuccessorByte = 1;

// The file of -e has a name in the segment too, but its user knows it by this one.
std::string path_of(const xseg::StateFile& file) {
  return xseg::quoted(
      std::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", file.fd())).string());
}

}  // namespace

ItemsFile::ItemsFile(xseg::Fd fd, Options options)
    : options_(std::move(options)), file_(std::move(fd), options_.bytes) {
  examine();
  std::ignore = xseg::try_lock_byte(file_.fd(), kSuccessorByte);
  for (unsigned writer = 0; writer < options_.cache.writers; ++writer) {
    const std::vector<unsigned> nodes = options_.placement.nodes_of(writer);
    const auto zone = std::ranges::find(nodes_of_zone_, nodes);
    options_.cache.zones.push_back(static_cast<unsigned>(zone - nodes_of_zone_.begin()));
    if (zone == nodes_of_zone_.end()) nodes_of_zone_.push_back(nodes);
  }
}

items::CacheFileContents ItemsFile::examine() const {
  if (options_.starts_empty) return {Kind::kNothing};
  items::CacheFileContents contents =
      items::examine_cache_file(file_.fd(), options_.bytes, options_.name);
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
  file_.acquire();
  xseg::unlock_byte(file_.fd(), kSuccessorByte);
  const items::CacheFileContents contents = examine();
  if (!contents.reason.empty())
    xseg::log(xseg::Level::kWarning, "starting cold: " + contents.reason);
  const bool keeps = contents.kind == Kind::kCache;
  if (keeps && items::is_closed_without_checksums(file_.memory())) {
    xseg::log(
        xseg::Level::kWarning,
        path_of(file_) +
            " has no checksums yet, so only its structure can be checked, and not its values");
  }
  const bool is_damaged = keeps && items::repair_if_closed(file_.memory(), options_.cache.hasher);
  if (!keeps) xtypes::CacheHeader::of(file_.memory()).discard();
  items::mark_in_use(file_.fd(), file_.memory());
  cache_ = std::make_unique<xtypes::Xcache>(file_.memory(), options_.cache);
  if (is_damaged) {
    uint64_t items = 0;
    for (unsigned writer = 0; writer < cache_->writers(); ++writer)
      items += cache_->stats(writer).items;
    xseg::log(xseg::Level::kWarning,
              fmt::format("{} is damaged. Dropped any items in the damaged parts, and kept {}.",
                          path_of(file_), items));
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
  if (!items::is_in_memory(file_.fd())) return;  // It would have every page written to the disk.
  for (unsigned zone = 0; zone < nodes_of_zone_.size(); ++zone) {
    xseg::bring_in(cache_->memory_of_zone(zone), nodes_of_zone_[zone], stop);
  }
}

void ItemsFile::close() {
  if (!cache_) return;
  file_.release();
  background_ = {};
  if (!options_.is_persistent && items::is_in_memory(file_.fd())) return;
  try {
    close_cleanly();
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kWarning,
              fmt::format("{}. {} will not outlive this boot.", error.what(), options_.name));
  }
}

// This takes its time, so a successor gets the lock first. Closing the file is then left to it.
void ItemsFile::close_cleanly() const {
  if (xseg::is_locked(file_.fd(), kSuccessorByte) || file_.is_held_by_another()) return;
  items::write_out(file_.fd(), file_.memory());
  if (!file_.try_to_acquire()) return;
  items::mark_closed(file_.fd(), file_.memory());
  file_.release();
}

}  // namespace cached
