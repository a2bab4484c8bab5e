#include "peers/cached/items/items_file.hpp"

#include <sys/mman.h>

#include <cstring>
#include <filesystem>

#include <fmt/format.h>

#include "xseg/log.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/file_lock.hpp"
#include "xtypes/xcache/checksums.hpp"
#include "xtypes/xcache/repair.hpp"

namespace cached {
namespace {

using items::kClosedMark;
using xseg::Level;
using xtypes::CacheHeader;
using xtypes::Tables;
using Kind = items::CacheFileContents::Kind;

// A run that is going to take over holds a lock on this byte until it has acquired the file.
constexpr off_t kSuccessorByte = 1;
// The value of OpenState::is_closed. A file that was closed without checksums has 1 there.
constexpr uint64_t kClosedWithChecksums = 0x5345'4d55'534b'4843;

// The file's real path, for messages. The file of -e also has a name in the segment, but the user
// knows it by this path.
std::string path_of(const xseg::StateFile& file) {
  return xseg::quoted(
      std::filesystem::read_symlink(fmt::format("/proc/self/fd/{}", file.fd())).string());
}

void write_out(int fd, std::span<std::byte> memory) {
  if (items::is_in_memory(fd)) return;
  xseg::checked(::msync(memory.data(), memory.size(), MS_SYNC),
                "write the file of items to its disk");
}

}  // namespace

bool repair_if_closed(std::span<std::byte> memory, xtypes::Hasher hasher) {
  const Tables tables(memory);
  const CacheHeader::OpenState& open_state = tables.header().open_state;
  if (items::claims_checksums(open_state)) return xtypes::repair_by_checksums(tables, hasher);
  return open_state.is_closed != 0 && xtypes::repair_by_structure(tables, hasher);
}

// The stores here and in `mark_closed` are ordered so that, wherever the process is killed, the
// header's checksum is valid whenever the OpenState says that there is one.
void mark_in_use(int fd, std::span<std::byte> memory) {
  CacheHeader::OpenState& open_state = CacheHeader::of(memory).open_state;
  open_state.boot = items::this_boot();
  xtypes::commit(open_state.is_closed, 0);
  xtypes::commit(open_state.checksum, 0);
  write_out(fd, memory.first(sizeof(CacheHeader)));
  xtypes::clear_checksums(Tables(memory));
}

void mark_closed(int fd, std::span<std::byte> memory) {
  const Tables tables(memory);
  xtypes::write_checksums(tables, items::kChecksumHasher);
  if (const xtypes::SlabId free = tables.first_free_slab(); free != xtypes::SlabId::kNone)
    std::memcpy(tables.start_of(static_cast<uint32_t>(free)), &kClosedMark, sizeof kClosedMark);
  write_out(fd, memory);
  CacheHeader::OpenState& open_state = tables.header().open_state;
  xtypes::commit(open_state.checksum, xtypes::checksum_of(tables.header(), items::kChecksumHasher));
  xtypes::commit(open_state.is_closed, kClosedWithChecksums);
  open_state.boot = kClosedMark;
  write_out(fd, memory.first(sizeof(CacheHeader)));
}

ItemsFile::ItemsFile(xseg::Fd fd, Options options)
    : options_(std::move(options)), file_(std::move(fd), options_.bytes) {
  examine();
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
  return contents;
}

xtypes::Xcache& ItemsFile::acquire() {
  file_.acquire();
  xseg::unlock_byte(file_.fd(), kSuccessorByte);
  const items::CacheFileContents contents = examine();
  if (!contents.reason.empty()) xseg::log(Level::kWarning, "starting cold: " + contents.reason);
  const bool keeps = contents.kind == Kind::kCache;
  CacheHeader& header = CacheHeader::of(file_.memory());
  if (keeps && header.open_state.is_closed != 0 && !items::claims_checksums(header.open_state)) {
    xseg::log(Level::kWarning, fmt::format("{} has no checksums yet, so only its structure can be "
                                           "checked, and not its values",
                                           path_of(file_)));
  }
  const bool is_damaged = keeps && repair_if_closed(file_.memory(), options_.cache.hasher);
  if (!keeps) header.discard();
  mark_in_use(file_.fd(), file_.memory());
  cache_ = std::make_unique<xtypes::Xcache>(file_.memory(), options_.cache);
  if (is_damaged) {
    xseg::log(Level::kWarning,
              fmt::format("{} is damaged. Dropped any items in the damaged parts, and kept {}.",
                          path_of(file_), cache_->stats().items));
  } else {
    xseg::log(Level::kInfo,
              (keeps ? "kept the items in " : "made an empty cache in ") + options_.name);
  }

  prefaulter_ = std::jthread([this](const std::stop_token& stop) { prefault(stop); });
  // At a first start no client is waiting yet, so all page faults are taken before serving.
  if (!keeps && !options_.starts_empty) prefaulter_.join();
  return *cache_;
}

void ItemsFile::prefault(const std::stop_token& stop) const {
  // Prefaulting a file on a disk would dirty every page.
  if (!items::is_in_memory(file_.fd())) return;
  xseg::prefault_on_nodes(file_.memory(), options_.placement.nodes_for(options_.cache.writers),
                          stop);
}

void ItemsFile::close() {
  file_.release();
  prefaulter_ = {};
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
  write_out(file_.fd(), file_.memory());
  if (!file_.try_to_acquire()) return;
  // Closing writes to a free slab, from which a stopped frontend may still be sending a value.
  const auto& is_pinned = options_.cache.is_pinned;
  if (is_pinned && is_pinned(Tables(file_.memory()).first_free_slab())) {
    file_.release();
    throw xseg::Error("a frontend is still sending a value from the file of items");
  }
  mark_closed(file_.fd(), file_.memory());
  file_.release();
}

}  // namespace cached
