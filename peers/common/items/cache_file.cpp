#include "peers/common/items/cache_file.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <algorithm>
#include <cstring>

#include <fmt/format.h>

#include "xseg/os/error.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/os/process.hpp"
#include "xseg/segment.hpp"
#include "xtypes/xcache/checksums.hpp"
#include "xtypes/xcache/repair.hpp"

namespace items {
namespace {

using xseg::checked;
using xseg::Error;
using xtypes::CacheHeader;
using xtypes::Geometry;
using xtypes::Tables;
using BootId = decltype(CacheHeader::OpenState::boot);

// All zeroes if the kernel does not tell.
BootId this_boot() {
  BootId id{};
  xseg::boot_id().copy(id.data(), id.size());
  return id;
}

// A closed file has this in place of the boot, and at the start of one free slab. So it is known
// for what it is even if its header is lost. Another layout version needs another text.
constexpr BootId kClosedMark{"Skerry's items, layout 1, closed with checksums"};
// As `is_closed`. A file that was closed without checksums has 1 there.
constexpr uint64_t kClosedWithChecksums = 0x5345'4d55'534b'4843;
// The function that cached gives to its cache. The checksums bring their own seeds.
constexpr xtypes::Hasher kChecksumHasher{xseg::hash_key, 0};

// Any one of three fields marks a file as checksummed, so damage to one cannot turn the checks off.
bool claims_checksums(const CacheHeader::OpenState& open_state) {
  return open_state.boot == kClosedMark || open_state.checksum != 0 || open_state.is_closed > 1;
}

bool may_have_lost_power(int fd, const CacheHeader::OpenState& open_state) {
  if (open_state.is_closed != 0 || claims_checksums(open_state)) return false;
  const BootId boot = this_boot();
  return boot == BootId{} || open_state.boot == BootId{} ? !is_in_memory(fd)
                                                         : boot != open_state.boot;
}

// A file that may be shorter than what is read from it.
class Reader {
 public:
  Reader(int fd, const std::string& what) : fd_(fd), what_(what) {}

  void read(void* into, size_t bytes, size_t offset) const {
    checked(::pread(fd_, into, bytes, static_cast<off_t>(offset)), "read " + what_);
  }
  // Many kinds of file begin with some zeroes, so this looks well past the header.
  bool is_blank() const {
    std::string start(Geometry::kMinBytes, '\0');
    read(start.data(), start.size(), 0);
    return start.front() == 0 && std::memcmp(start.data(), &start[1], start.size() - 1) == 0;
  }
  bool has_closed_mark_in_a_slab(size_t bytes) const {
    const size_t step = Geometry::of(bytes).slab_bytes();
    for (size_t at = step; at < bytes; at += step) {
      BootId start{};
      read(start.data(), start.size(), at);
      if (start == kClosedMark) return true;
    }
    return false;
  }
  // Whether only the first shard still shows that the file was closed.
  bool is_close_mark_erased(const CacheHeader& header, size_t made) const {
    const CacheHeader::OpenState& open_state = header.open_state;
    if (open_state.is_closed != 0 || claims_checksums(open_state)) return false;
    if (open_state.boot != BootId{} && open_state.boot == this_boot()) return false;
    uint64_t checksum = 0;
    read(&checksum, sizeof checksum,
         Tables::offset_of_shard(Geometry::of(made), 0) + offsetof(xtypes::ShardState, checksums));
    return checksum != 0;
  }

 private:
  int fd_;
  const std::string& what_;
};

// The size of the cache, or zero if the geometry is none that a size gives.
size_t size_in(const CacheHeader& header) {
  const size_t made = size_t{header.geometry.slabs} << (header.geometry.slab_shift % 32);
  const bool is_valid = made >= Geometry::kMinBytes && made <= Geometry::kMaxBytes &&
                        header.geometry == Geometry::of(made);
  return is_valid ? made : 0;
}

}  // namespace

CacheFileContents examine_cache_file(int fd, size_t bytes, const std::string& what) {
  using Kind = CacheFileContents::Kind;
  const struct stat status = xseg::status_of(fd, what);
  if (!S_ISREG(status.st_mode)) throw Error(what + " is not a regular file");
  const auto size = static_cast<size_t>(status.st_size);
  const Reader file(fd, what);
  // In this order, since another process may be formatting the file, which begins with the magic.
  const bool is_blank = file.is_blank();
  CacheHeader header{};
  if (!is_blank) file.read(&header, sizeof header, 0);
  const bool is_marked = header.open_state.boot == kClosedMark;
  if (header.magic == CacheHeader::kUnfinished) return {Kind::kNothing};

  const std::string damaged = what + " has a damaged header";
  const std::string cut_short = fmt::format("{} is cut short, at {} bytes", what, size);
  if (size != 0 && size < sizeof header &&
      std::memcmp(&header.magic, &CacheHeader::kFinished, std::min(size, sizeof header.magic)) ==
          0) {
    return {Kind::kDamaged, cut_short};
  }
  const size_t made = size_in(header);
  if (header.magic != CacheHeader::kFinished) {
    if (is_marked || (made != 0 && made == size) ||
        (size != 0 && file.has_closed_mark_in_a_slab(bytes))) {
      return {Kind::kDamaged, damaged};
    }
    if (is_blank) return {Kind::kNothing};
    return {Kind::kForeign, what + " is not a Skerry file of items"};
  }
  if (header.version != CacheHeader::kVersion) {
    if (is_marked || header.version == 0 || header.version > UINT8_MAX)
      return {Kind::kDamaged, damaged};
    return {Kind::kUnsuitable, fmt::format("{} has layout version {}, and this program reads {}",
                                           what, header.version, CacheHeader::kVersion)};
  }
  const bool has_checksums = claims_checksums(header.open_state);
  if (made == 0 || file.is_close_mark_erased(header, made) ||
      (has_checksums &&
       header.open_state.checksum != xtypes::checksum_of(header, kChecksumHasher))) {
    return {Kind::kDamaged, damaged};
  }

  if (size != made) {
    return {has_checksums && made == bytes ? Kind::kWrongSize : Kind::kDamaged,
            size < made ? cut_short
                        : fmt::format("{} has {} bytes, and was made with {}", what, size, made),
            header.hash_seed};
  }
  if (made != bytes) {
    return {Kind::kUnsuitable,
            fmt::format("{} was made with -m {}, not -m {}", what, made >> 20, bytes >> 20)};
  }
  if (may_have_lost_power(fd, header.open_state)) {
    return {
        Kind::kUnsuitable,
        what + " was not closed cleanly before the machine restarted, so parts of it may be stale"};
  }
  return {Kind::kCache, {}, header.hash_seed};
}

bool is_in_memory(int fd) {
  struct statfs system {};
  checked(::fstatfs(fd, &system), "examine the file of items");
  const auto type = static_cast<uint32_t>(system.f_type);
  return type == TMPFS_MAGIC || type == RAMFS_MAGIC || type == HUGETLBFS_MAGIC;
}

bool is_closed_without_checksums(std::span<std::byte> memory) {
  const CacheHeader::OpenState& open_state = CacheHeader::of(memory).open_state;
  return open_state.is_closed != 0 && !claims_checksums(open_state);
}

bool repair_if_closed(std::span<std::byte> memory, xtypes::Hasher hasher) {
  const Tables tables(memory);
  const CacheHeader::OpenState& open_state = tables.header().open_state;
  if (claims_checksums(open_state)) return xtypes::repair_by_checksums(tables, hasher);
  return open_state.is_closed != 0 && xtypes::repair_by_structure(tables, hasher);
}

// In both directions, a kill leaves the header's checksum in place whenever the custody claims one.
void mark_in_use(int fd, std::span<std::byte> memory) {
  CacheHeader::OpenState& open_state = CacheHeader::of(memory).open_state;
  open_state.boot = this_boot();
  xtypes::commit(open_state.is_closed, 0);
  xtypes::commit(open_state.checksum, 0);
  write_out(fd, memory.first(sizeof(CacheHeader)));
  xtypes::clear_checksums(Tables(memory));
}

void write_out(int fd, std::span<std::byte> memory) {
  if (is_in_memory(fd)) return;
  checked(::msync(memory.data(), memory.size(), MS_SYNC), "write the file of items to its disk");
}

void mark_closed(int fd, std::span<std::byte> memory) {
  const Tables tables(memory);
  xtypes::write_checksums(tables, kChecksumHasher);
  if (const xtypes::SlabId free = tables.first_free_slab(); free != xtypes::SlabId::kNone) {
    std::memcpy(tables.start_of(static_cast<uint32_t>(free)), &kClosedMark, sizeof kClosedMark);
  }
  write_out(fd, memory);
  CacheHeader::OpenState& open_state = tables.header().open_state;
  xtypes::commit(open_state.checksum, xtypes::checksum_of(tables.header(), kChecksumHasher));
  xtypes::commit(open_state.is_closed, kClosedWithChecksums);
  open_state.boot = kClosedMark;
  write_out(fd, memory.first(sizeof(CacheHeader)));
}

}  // namespace items
