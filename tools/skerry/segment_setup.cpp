#include "tools/skerry/segment_setup.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <filesystem>

#include <fmt/format.h>

#include "peers/common/items/cache_file.hpp"
#include "peers/common/storage/store_identity.hpp"
#include "tools/skerry/item_copy.hpp"
#include "tools/skerry/memcached_file.hpp"
#include "tools/skerry/warn.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/os/retry.hpp"

namespace skerry {
namespace {

using items::CacheFileContents;
using xseg::Directory;
using xseg::Segment;
using Found = CacheFileContents::Kind;

size_t mib_of(size_t bytes) { return (bytes + (1 << 20) - 1) >> 20; }

// Claims the segment's folder. Throws if it holds dirty data and the plan has no store to flush to.
Directory claim_directory(const Plan& plan) {
  Directory directory = Directory::claim(plan.segment);
  if (plan.has_store || directory.dirty_files().empty()) return directory;
  const std::optional<storage::StoreIdentity> store = storage::StoreIdentity::of(directory);
  throw xseg::Error(fmt::format(
      "the segment {} holds dirty data for a store. Start with --backing {} to write it out, or "
      "give it up with `xseg destroy --force {}`.",
      xseg::quoted(plan.segment), store ? xseg::quoted(store->path) : "FOLDER", plan.segment));
}

// Decides whether to keep an item file's contents. Returns their hash seed, or nothing for a cold
// start. Logs the reason if items are lost, and throws if the start is refused. Changes no file.
// `to_remove` tells the user how to discard the file.
std::optional<uint64_t> seed_to_keep(const CacheFileContents& contents, const ItemsPlan& items,
                                     std::string_view to_remove) {
  if (contents.kind == Found::kWrongSize)
    warn("{}. Keeping the items that are whole.", contents.reason);
  if (contents.kind == Found::kCache || contents.kind == Found::kWrongSize)
    return contents.hash_seed;
  if (contents.kind == Found::kNothing) return std::nullopt;
  if (contents.kind != Found::kDamaged && items.warm_start != WarmStart::kTry) {
    throw xseg::Error(fmt::format(
        "cannot start warm: {}. It is left as it was. To keep its items, start with the release "
        "and the -m that it last had; to start cold, add --warm=try or {}.",
        contents.reason, to_remove));
  }
  warn("starting cold: {}", contents.reason);
  return std::nullopt;
}

// Gives a file its old size again. cached then finds the missing items by their checksums.
void restore_size(const xseg::Fd& file, size_t bytes, const std::string& path) {
  const auto size = static_cast<size_t>(xseg::status_of(file.get()).st_size);
  if (::ftruncate(file.get(), static_cast<off_t>(bytes)) != 0 ||
      (size < bytes && !xseg::reserve_pages(file.get(), size, bytes - size))) {
    throw xseg::Error(fmt::format("{} needs {} MiB, and has no such room. Free some space.",
                                  xseg::quoted(path), mib_of(bytes)));
  }
}

bool needs_copy(const CacheFileContents& contents, const ItemsPlan& items) {
  return (contents.kind == Found::kCache || contents.kind == Found::kWrongSize) &&
         !items::suits_in_place(contents, items.bytes);
}

// Copies the items into a draft, which then takes the file's place, and `file` becomes that. The
// old file is whole until then. Returns the new contents, or kUnsuitable after a failure.
CacheFileContents resize_by_copy(xseg::Fd& file, const std::string& path,
                                 const CacheFileContents& contents, const ItemsPlan& items) {
  const size_t bytes = items.bytes;
  const std::string what = xseg::quoted(path);
  std::string draft_path;
  try {
    const std::filesystem::path real = std::filesystem::canonical(path);
    draft_path = real.string() + ".skerry" + Directory::kDraftEnding;
    ::unlink(draft_path.c_str());
    const struct stat old = xseg::status_of(file.get(), what);
    xseg::Fd draft(xseg::checked(::open(draft_path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC,
                                        old.st_mode & ACCESSPERMS),
                                 "create " + xseg::quoted(draft_path)));
    xseg::checked(::flock(draft.get(), LOCK_EX), "lock the copy");
    if (xseg::room_for_file(file.get()) < bytes)
      throw xseg::Error("its file system has no room for that much");
    if (contents.kind == Found::kWrongSize) restore_size(file, contents.geometry.bytes(), path);
    const CopyCounts counts = copy_items(file.get(), contents, draft.get(), bytes, items.reserves);

    const xseg::Fd folder(xseg::checked(
        ::open(real.parent_path().c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC), "open its folder"));
    xseg::checked(::rename(draft_path.c_str(), real.c_str()), "replace it");
    // Otherwise a power cut could bring the old file back, and its values with it.
    xseg::checked(::fsync(folder.get()), "sync its folder");
    // An idle client may still have the old file mapped, and would keep all its memory in use.
    if (old.st_nlink == 1) xseg::free_pages(file.get(), 0, contents.geometry.bytes());
    file = std::move(draft);
    if (contents.has_flash_tier) warn("the items on flash are dropped: -m has changed too much");
    warn("copied {} of {} items from -m {} to -m {}", counts.kept, counts.found,
         contents.asked_bytes >> 20, bytes >> 20);
  } catch (const std::runtime_error& error) {
    ::unlink(draft_path.c_str());
    xseg::unlock_byte(file.get(), 0);
    return {Found::kUnsuitable, fmt::format("{} has -m {}, and cannot be copied to -m {}: {}", what,
                                            contents.asked_bytes >> 20, bytes >> 20, error.what())};
  }
  return items::examine_cache_file(file.get(), bytes, what);
}

xseg::Fd open_memory_file(const std::string& path) {
  const std::string action = "open " + xseg::quoted(path) + " for -e";
  xseg::Fd file(xseg::checked(
      ::open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, S_IRUSR | S_IWUSR),
      action));
  if (!S_ISREG(xseg::status_of(file.get(), xseg::quoted(path)).st_mode))
    throw xseg::Error(fmt::format("-e needs a plain file, and {} is none", xseg::quoted(path)));
  // A server that was just killed still holds the lock for a moment.
  if (!xseg::retry_for(std::chrono::seconds(2),
                       [&] { return ::flock(file.get(), LOCK_EX | LOCK_NB) == 0; })) {
    throw xseg::Error(
        fmt::format("{} is in use by another server. Give -e another file.", xseg::quoted(path)));
  }
  return file;
}

// For -e: the items are in a file outside the segment.
Segment with_memory_file(const Plan& plan) {
  const ItemsPlan& items = plan.items;
  xseg::Fd file = open_memory_file(items.path);
  CacheFileContents contents =
      items::examine_cache_file(file.get(), items.bytes, xseg::quoted(items.path));
  if ((contents.kind == Found::kForeign || contents.kind == Found::kNothing) &&
      is_memcached_file(file.get(), items.path)) {
    contents = {Found::kDamaged,
                xseg::quoted(items.path) + " is memcached's, and Skerry cannot read its items"};
  }
  if (contents.kind != Found::kCache) check_not_open_elsewhere(file.get(), items.path);
  if (needs_copy(contents, items)) contents = resize_by_copy(file, items.path, contents, items);
  const auto seed = seed_to_keep(contents, items, "remove the file");
  Segment segment = Segment::create(claim_directory(plan),
                                    {.transport_bytes = plan.transport_bytes, .hash_seed = seed});
  remove_memcached_metadata(items.path);
  if (contents.kind == Found::kWrongSize) restore_size(file, contents.geometry.bytes(), items.path);
  // One page shows that the file system can reserve any.
  if (!seed && (::ftruncate(file.get(), 0) != 0 || xseg::room_for_file(file.get()) < items.bytes ||
                !xseg::reserve_pages(file.get(), 0, 1))) {
    throw xseg::Error(fmt::format("-e needs {} MiB for {}, which has no such room. Lower -m.",
                                  mib_of(items.bytes), xseg::quoted(items.path)));
  }
  segment.keep_file(items.file, std::move(file));
  return segment;
}

// For --warm: the items are in a file that stays in the segment's folder.
Segment with_shm_file(const Plan& plan) {
  const ItemsPlan& items = plan.items;
  Directory directory = claim_directory(plan);
  std::optional<uint64_t> seed;
  if (directory.has_file(items.file)) {
    xseg::Fd file = directory.open_file(items.file);
    const std::string path = directory.path(items.file);
    CacheFileContents contents =
        items::examine_cache_file(file.get(), items.bytes, xseg::quoted(path));
    // No other program writes a file of this name, so an unknown header is a damaged one.
    if (contents.kind == Found::kForeign)
      contents = {Found::kDamaged, xseg::quoted(path) + " has a damaged header"};
    if (needs_copy(contents, items)) contents = resize_by_copy(file, path, contents, items);
    seed = seed_to_keep(contents, items, fmt::format("run `xseg destroy {}`", plan.segment));
    if (contents.kind == Found::kWrongSize) restore_size(file, contents.geometry.bytes(), path);
  }
  if (!seed) {
    directory.clear_except({});
    const size_t needed = Segment::shm_needed_for(plan.transport_bytes + items.bytes);
    if (const size_t free = directory.free_bytes(); free < needed) {
      directory.remove_at_end();
      throw xseg::Error(fmt::format(
          "--warm needs {} MiB in /dev/shm, which has {} MiB free. Lower -m, enlarge /dev/shm, or "
          "use -e FILE.",
          mib_of(needed), free >> 20));
    }
  }
  Segment segment = Segment::create(
      std::move(directory),
      {.transport_bytes = plan.transport_bytes, .hash_seed = seed, .lasting_files = {items.file}});
  segment.provide_growing_file(items.file, items.bytes);
  if (!segment.directory().has_file(items.file)) {
    throw xseg::Error("--warm could not reserve -m in /dev/shm. Lower -m or enlarge /dev/shm.");
  }
  return segment;
}

}  // namespace

Segment make_segment(const Plan& plan) {
  if (!plan.items.path.empty()) return with_memory_file(plan);
  if (plan.items.warm_start != WarmStart::kOff) return with_shm_file(plan);
  Segment segment = Segment::create(claim_directory(plan), {.transport_bytes = plan.transport_bytes,
                                                            .lasting_files = plan.lasting_files});
  if (!plan.items.file.empty()) segment.provide_growing_file(plan.items.file, plan.items.bytes);
  return segment;
}

}  // namespace skerry
