#include "tools/skerry/segment_maker.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <fmt/format.h>

#include "peers/common/items/store_file.hpp"
#include "peers/common/storage/store_link.hpp"
#include "xseg/log.hpp"
#include "xseg/os/patience.hpp"

namespace skerry {
namespace {

using xseg::Directory;
using xseg::Segment;

size_t mib_of(size_t bytes) { return (bytes + (1 << 20) - 1) >> 20; }

// Dirty data stays as it is, for the store to take.
Directory claim_for(const Plan& plan) {
  Directory directory = Directory::claim(plan.segment);
  if (plan.flusher || directory.dirty_files().empty()) return directory;
  const std::optional<storage::StoreLink> store = storage::StoreLink::of(directory);
  throw xseg::Error(fmt::format(
      "the segment {} holds dirty data for a store. Start with --backing {} to write it out, or "
      "give it up with `xseg destroy --force {}`.",
      xseg::quoted(plan.segment), store ? xseg::quoted(store->path) : "FOLDER", plan.segment));
}

// The hash seed of the items to keep, or nothing for a cold start.
std::optional<uint64_t> seed_to_keep(const xseg::Fd& file, const std::string& path,
                                     const ItemsPlan& items, std::string_view to_remove) {
  try {
    return items::seed_of_store(file.get(), items.bytes, xseg::quoted(path));
  } catch (const xseg::Error& error) {
    if (items.warmth == Warmth::kTry) {
      xseg::log(xseg::Level::kWarning, fmt::format("starting cold: {}", error.what()));
      return std::nullopt;
    }
    throw xseg::Error(fmt::format(
        "cannot start warm: {}. It is left as it was. To keep its items, start with the release "
        "and the -m that made it; to start cold, add --warm=try or {}.",
        error.what(), to_remove));
  }
}

xseg::Fd open_memory_file(const std::string& path) {
  const std::string action = "open " + xseg::quoted(path) + " for -e";
  xseg::Fd file(xseg::checked(
      ::open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, S_IRUSR | S_IWUSR),
      action));
  struct stat status {};
  if (::fstat(file.get(), &status) != 0 || !S_ISREG(status.st_mode)) {
    throw xseg::Error(fmt::format("-e needs a plain file, and {} is none", xseg::quoted(path)));
  }
  // A server that was just killed holds it for a moment.
  if (!xseg::keep_trying(std::chrono::seconds(2),
                         [&] { return ::flock(file.get(), LOCK_EX | LOCK_NB) == 0; })) {
    throw xseg::Error(
        fmt::format("{} is in use by another server. Give -e another file.", xseg::quoted(path)));
  }
  return file;
}

Segment with_memory_file(const Plan& plan) {
  const ItemsPlan& items = plan.items;
  xseg::Fd file = open_memory_file(items.path);
  const auto seed = seed_to_keep(file, items.path, items, "remove the file");
  Segment segment = Segment::create(claim_for(plan),
                                    {.transport_bytes = plan.transport_bytes, .hash_seed = seed});
  if (!seed &&
      (::ftruncate(file.get(), 0) != 0 || !xseg::reserve_new_file(file.get(), items.bytes))) {
    [[maybe_unused]] const int emptied = ::ftruncate(file.get(), 0);
    throw xseg::Error(fmt::format("-e needs {} MiB for {}, which has no such room. Lower -m.",
                                  mib_of(items.bytes), xseg::quoted(items.path)));
  }
  segment.keep_file(items.file, std::move(file));
  return segment;
}

Segment with_lasting_file(const Plan& plan) {
  const ItemsPlan& items = plan.items;
  Directory directory = claim_for(plan);
  std::optional<uint64_t> seed;
  if (directory.has_file(items.file)) {
    seed = seed_to_keep(directory.open_file(items.file), directory.path(items.file), items,
                        fmt::format("run `xseg destroy {}`", plan.segment));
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
  segment.provide_file(items.file, items.bytes);
  if (!segment.directory().has_file(items.file)) {
    throw xseg::Error("--warm could not reserve -m in /dev/shm. Lower -m or enlarge /dev/shm.");
  }
  return segment;
}

}  // namespace

Segment make_segment(const Plan& plan) {
  if (!plan.items.path.empty()) return with_memory_file(plan);
  if (plan.items.warmth != Warmth::kCold) return with_lasting_file(plan);
  Segment segment = Segment::create(claim_for(plan), {.transport_bytes = plan.transport_bytes,
                                                      .lasting_files = plan.lasting_files});
  if (!plan.items.file.empty()) segment.provide_file(plan.items.file, plan.items.bytes);
  return segment;
}

}  // namespace skerry
