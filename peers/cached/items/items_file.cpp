#include "peers/cached/items/items_file.hpp"

#include <algorithm>
#include <filesystem>

#include <fmt/format.h>

#include "peers/common/items/open_state.hpp"
#include "xseg/log.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/file_lock.hpp"
#include "xseg/os/machine.hpp"
#include "xseg/os/retry.hpp"

namespace cached {
namespace {

using xseg::Level;
using xtypes::CacheHeader;
using xtypes::Geometry;
using xtypes::Tables;
using Kind = items::CacheFileContents::Kind;

// A run that is going to take over holds a lock on this byte until it has acquired the file.
constexpr off_t kSuccessorByte = 1;
// A new cache has this much reserved before it serves.
constexpr size_t kFirstReservedBytes = size_t{64} << 20;
// A growth leaves this much of the file system free, for the segment's other files.
constexpr size_t kMarginBytes = size_t{4} << 20;

// The file's real path, for messages. The file of -e also has a name in the segment, but the user
// knows it by this path.
std::string path_of(const xseg::StateFile& file) {
  return xseg::quoted(
      std::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", file.fd())).string());
}

// A stopped frontend may still be sending a value, and its pin would mean other bytes in another
// geometry.
void await_no_pins(Geometry geometry, const std::function<bool(xtypes::SlabId)>& is_pinned) {
  const auto has_no_pins = [&] {
    for (uint32_t number = 1; number < geometry.slabs; ++number) {
      if (is_pinned(xtypes::SlabId{number})) return false;
    }
    return true;
  };
  if (!is_pinned || xseg::retry_for(std::chrono::seconds(2), has_no_pins)) return;
  throw xseg::Error(
      "a frontend is still sending a value from the file of items. If it is stopped, continue it "
      "or kill it.");
}

}  // namespace

ItemsFile::ItemsFile(xseg::Fd fd, Options options)
    : options_(std::move(options)), file_(std::move(fd), sizeof(CacheHeader)) {
  const items::CacheFileContents contents = examine();
  if (contents.kind == Kind::kCache && options_.bytes > contents.asked_bytes)
    check_room(options_.bytes);
  std::ignore = xseg::try_lock_byte(file_.fd(), kSuccessorByte);
}

items::CacheFileContents ItemsFile::examine() const {
  if (options_.starts_empty) return {Kind::kNothing};
  items::CacheFileContents contents =
      items::examine_cache_file(file_.fd(), options_.bytes, options_.name);
  if (contents.kind == Kind::kCache && contents.hash_seed != options_.cache.hasher.seed) {
    contents = {Kind::kUnsuitable,
                options_.name + " was made for a segment with another hash seed"};
  }
  if (contents.kind == Kind::kUnsuitable || contents.kind == Kind::kForeign)
    throw xseg::Error(contents.reason + ". To overwrite it, add --start-empty.");
  if (contents.kind == Kind::kCache && !items::suits_in_place(contents, options_.bytes)) {
    throw xseg::Error(
        "this port has items that were stored with -m {0}, which is too far from -m {1}. Give -m "
        "{0}, add --start-empty, or choose another --port.",
        contents.asked_bytes >> 20, options_.bytes >> 20);
  }
  return contents;
}

void ItemsFile::check_room(size_t bytes) const {
  if (const size_t memory = xseg::Machine::probe().memory_bytes; bytes >= memory) {
    throw xseg::Error("{} MiB of items do not fit in the {} MiB of this machine or container",
                      bytes >> 20, memory >> 20);
  }
  if (const size_t room = xseg::room_for_file(file_.fd()); bytes + kMarginBytes > room) {
    throw xseg::Error("{} MiB of items do not fit in {}, whose file system has room for {} MiB",
                      bytes >> 20, path_of(file_), (room - std::min(room, kMarginBytes)) >> 20);
  }
}

void ItemsFile::map(Geometry geometry) {
  pages_.emplace(file_.fd(), geometry.bytes(), geometry.max_bytes(),
                 options_.placement.nodes_for(options_.cache.writers));
}

// The file never gets shorter, since a reader that is behind may still touch its end.
void ItemsFile::prepare_to_format() {
  const Geometry geometry = Geometry::of(options_.bytes);
  map(geometry);
  pages_->extend_to(options_.bytes);
  if (!pages_->reserve(0, std::min(options_.bytes, kFirstReservedBytes)) &&
      !pages_->reserve(0, sizeof(CacheHeader) + Tables::size_of(geometry))) {
    throw xseg::Error("there is no room for {}. Free some space.", path_of(file_));
  }
  CacheHeader& header = CacheHeader::of(pages_->memory());
  if (const Geometry old = header.geometry();
      header.has_valid_layout() && old != geometry && old.bytes() <= pages_->file_size()) {
    await_no_pins(old, options_.cache.is_pinned);
    const xseg::Mapping whole(file_.fd(), old.bytes());
    xtypes::commit(header.cas_floor, Tables(whole.bytes().data(), old).highest_cas());
  }
  header.discard();
}

xtypes::Xcache& ItemsFile::acquire() {
  file_.acquire();
  xseg::unlock_byte(file_.fd(), kSuccessorByte);
  const items::CacheFileContents contents = examine();
  if (!contents.reason.empty()) xseg::log(Level::kWarning, "starting cold: " + contents.reason);
  const bool keeps = contents.kind == Kind::kCache;
  keeps ? map(contents.geometry) : prepare_to_format();
  const std::span memory =
      pages_->memory().first(keeps ? contents.geometry.bytes() : options_.bytes);
  CacheHeader& header = CacheHeader::of(memory);
  if (keeps && header.open_state.is_closed != 0 && !items::claims_checksums(header.open_state)) {
    xseg::log(Level::kWarning, fmt::format("{} has no checksums yet, so only its structure can be "
                                           "checked, and not its values",
                                           path_of(file_)));
  }
  const bool is_damaged =
      keeps && items::repair_if_closed(file_.fd(), memory, options_.cache.hasher);
  items::mark_in_use(file_.fd(), memory);
  if (const size_t size = pages_->file_size(); size > memory.size())
    pages_->release(memory.size(), size - memory.size());
  options_.cache.pages = {std::bind_front(&FilePages::reserve, &*pages_),
                          std::bind_front(&FilePages::release, &*pages_)};
  cache_ = std::make_unique<xtypes::Xcache>(memory, options_.cache);
  if (is_damaged) {
    xseg::log(Level::kWarning,
              fmt::format("{} is damaged. Dropped any items in the damaged parts, and kept {}.",
                          path_of(file_), cache_->stats().items));
  } else {
    xseg::log(Level::kInfo,
              (keeps ? "kept the items in " : "made an empty cache in ") + options_.name);
  }

  const bool is_resized = header.asked_bytes() != options_.bytes;
  const size_t limit = is_resized ? options_.bytes : cache_->limit();
  grow(limit, [](const std::function<void()>& change) { change(); });
  // The limit may be too low for this run's -I and -t.
  cache_->set_limit(std::max(limit, cache_->lowest_limit(options_.cache.largest_value)));
  header.set_asked_bytes(options_.bytes);
  return *cache_;
}

void ItemsFile::set_limit(size_t bytes, const RunAlone& run_alone) {
  const size_t lowest =
      cache_->lowest_limit(options_.cache.largest_value) + cache_->limit_for_lent_slabs();
  if (bytes < lowest)
    throw xseg::Error("this cache needs at least {} MiB", ((lowest - 1) >> 20) + 1);
  if (bytes > cache_->limit()) check_room(bytes);
  grow(bytes, run_alone);
  cache_->set_limit(bytes);
}

// Until the cache has grown, the end of the file is unused, so a kill or a failure does no harm.
void ItemsFile::grow(size_t bytes, const RunAlone& run_alone) {
  if (bytes <= cache_->memory_bytes()) return;
  const std::optional<Geometry> larger = Tables::grown(cache_->geometry(), bytes);
  if (!larger || larger->bytes() > pages_->memory().size()) {
    throw xseg::Error("this cache can address only {} MiB. Restart it with a larger -m",
                      pages_->memory().size() >> 20);
  }
  pages_->extend_to(larger->bytes());
  if (!pages_->reserve(Tables::offset_of(*larger), Tables::size_of(*larger)))
    throw xseg::Error("there is no room for {} to grow", path_of(file_));
  run_alone([&] {
    cache_->grow(*larger);
    cache_->set_limit(bytes);
  });
}

void ItemsFile::close() {
  file_.release();
  if (!options_.is_persistent && items::is_in_memory(file_.fd())) return;
  try {
    close_cleanly();
  } catch (const xseg::Error& error) {
    xseg::log(Level::kWarning,
              fmt::format("{}. {} will not outlive this boot.", error.what(), options_.name));
  }
}

// Syncing is slow, so it runs without the lock. If a successor is waiting or has taken the lock,
// the file stays open for that run to close.
void ItemsFile::close_cleanly() const {
  if (xseg::is_locked(file_.fd(), kSuccessorByte) || file_.is_held_by_another()) return;
  const std::span memory = pages_->memory().first(cache_->memory_bytes());
  items::write_out(file_.fd(), memory);
  if (!file_.try_to_acquire()) return;
  // Another run may have come and gone meanwhile.
  if (CacheHeader::of(memory).geometry() != cache_->geometry()) return file_.release();
  // Closing writes to a free slab, from which a stopped frontend may still be sending a value.
  const auto& is_pinned = options_.cache.is_pinned;
  if (is_pinned && is_pinned(Tables(memory).first_free_slab())) {
    file_.release();
    throw xseg::Error("a frontend is still sending a value from the file of items");
  }
  items::mark_closed(file_.fd(), memory);
  file_.release();
}

}  // namespace cached
