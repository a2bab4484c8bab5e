#include "peers/common/items/cache_file.hpp"

#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <algorithm>
#include <cstring>

#include <fmt/format.h>

#include "xseg/os/error.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/os/process.hpp"
#include "xtypes/xcache/checksums.hpp"

namespace items {
namespace {

using xseg::checked;
using xtypes::CacheHeader;
using xtypes::Geometry;

bool may_have_lost_power(int fd, const CacheHeader::OpenState& open_state) {
  if (open_state.is_closed != 0 || claims_checksums(open_state)) return false;
  const BootId boot = this_boot();
  return boot == BootId{} || open_state.boot == BootId{} ? !is_in_memory(fd)
                                                         : boot != open_state.boot;
}

// Reads from a file that may be too short, in which case the rest of `into` stays as it was.
void read_at(int fd, void* into, size_t bytes, size_t offset, const std::string& what) {
  checked(::pread(fd, into, bytes, static_cast<off_t>(offset)), "read " + what);
}

// Many kinds of file begin with some zeros, so this looks well past the header.
bool starts_blank(int fd, const std::string& what) {
  std::string start(Geometry::kMinBytes, '\0');
  read_at(fd, start.data(), start.size(), 0, what);
  return start.front() == 0 && std::memcmp(start.data(), &start[1], start.size() - 1) == 0;
}

bool has_closed_mark_in_a_slab(int fd, size_t size, size_t step, const std::string& what) {
  for (size_t at = step; at < size; at += step) {
    BootId start{};
    read_at(fd, start.data(), start.size(), at, what);
    if (start == kClosedMark) return true;
  }
  return false;
}

// Whether the header says that the file is open, while the first shard's checksum shows that it was
// closed. That is damage to the header, and not a power cut.
bool is_closed_mark_erased(int fd, const CacheHeader& header, const std::string& what) {
  const CacheHeader::OpenState& open_state = header.open_state;
  if (open_state.is_closed != 0 || claims_checksums(open_state)) return false;
  if (open_state.boot != BootId{} && open_state.boot == this_boot()) return false;
  const size_t shard = xtypes::Tables::offset_of_shard(header.geometry(), 0);
  uint64_t checksum = 0;
  read_at(fd, &checksum, sizeof checksum, shard + offsetof(xtypes::ShardState, checksums), what);
  return checksum != 0;
}

// The cache's size according to the header, or zero if the header's geometry is invalid.
size_t size_in(const CacheHeader& header) {
  return header.geometry().is_valid() ? header.geometry().bytes() : 0;
}

}  // namespace

BootId this_boot() {
  BootId id{};
  xseg::boot_id().copy(id.data(), id.size());
  return id;
}

CacheFileContents examine_cache_file(int fd, size_t bytes, const std::string& what) {
  using Kind = CacheFileContents::Kind;
  const struct stat status = xseg::status_of(fd, what);
  if (!S_ISREG(status.st_mode)) throw xseg::Error(what + " is not a regular file");
  const auto size = static_cast<size_t>(status.st_size);
  // Another process may be formatting the file, and writes the magic first. So the header is read
  // after the test for zeros.
  const bool is_blank = starts_blank(fd, what);
  CacheHeader header{};
  if (!is_blank) read_at(fd, &header, sizeof header, 0, what);
  const bool is_marked = header.open_state.boot == kClosedMark;
  if (header.magic == CacheHeader::kUnfinished) return {Kind::kNothing};

  const std::string damaged = what + " has a damaged header";
  const std::string cut_short = fmt::format("{} is cut short, at {} bytes", what, size);
  const size_t magic_bytes = std::min(size, sizeof header.magic);
  const bool has_magic = std::memcmp(&header.magic, &CacheHeader::kFinished, magic_bytes) == 0;
  if (size != 0 && size < sizeof header && has_magic) return {Kind::kDamaged, cut_short};
  const size_t made = size_in(header);
  if (header.magic != CacheHeader::kFinished) {
    if (is_marked || (made != 0 && made == size) ||
        has_closed_mark_in_a_slab(fd, size, Geometry::of(bytes).slab_bytes(), what)) {
      return {Kind::kDamaged, damaged};
    }
    if (is_blank) return {Kind::kNothing};
    return {Kind::kForeign, what + " is not a Skerry file of items"};
  }
  if (!header.has_known_version()) {
    if (is_marked || header.version == 0 || header.version > UINT8_MAX)
      return {Kind::kDamaged, damaged};
    return {Kind::kUnsuitable, fmt::format("{} has layout version {}, and this program reads {}",
                                           what, header.version, CacheHeader::kVersion)};
  }
  const bool has_checksums = claims_checksums(header.open_state);
  if (!header.has_valid_layout() || is_closed_mark_erased(fd, header, what) ||
      (has_checksums &&
       header.open_state.checksum != xtypes::checksum_of(header, kChecksumHasher))) {
    return {Kind::kDamaged, damaged};
  }

  // A growth that was cut short, or an empty start after one, leaves whole MiB that are not in use.
  const bool has_unused_end = header.version >= CacheHeader::kFirstThatGrows && size > made &&
                              size % Geometry::kMinBytes == 0;
  if (size != made && !has_unused_end) {
    return {has_checksums ? Kind::kWrongSize : Kind::kDamaged,
            size < made ? cut_short
                        : fmt::format("{} has {} bytes, and was made with {}", what, size, made),
            header.hash_seed, header.geometry(), header.asked_bytes()};
  }
  if (may_have_lost_power(fd, header.open_state)) {
    return {
        Kind::kUnsuitable,
        what + " was not closed cleanly before the machine restarted, so parts of it may be stale"};
  }
  return {Kind::kCache, {}, header.hash_seed, header.geometry(), header.asked_bytes()};
}

bool suits_in_place(const CacheFileContents& contents, size_t bytes) {
  if (bytes == contents.asked_bytes) return true;
  const Geometry& kept = contents.geometry;
  if (bytes > kept.bytes() && !xtypes::Tables::grown(kept, bytes)) return false;
  // Too many slabs to a shard make it slow, and too few waste a large share of the memory.
  const auto slab_for_each_shard = [](Geometry of) { return of.shards * of.slab_bytes(); };
  const size_t has = slab_for_each_shard(kept);
  const size_t best = slab_for_each_shard(Geometry::of(bytes));
  return best <= 16 * has && has <= 4 * best && xtypes::Tables::size_of(kept) <= bytes / 16;
}

bool is_in_memory(int fd) {
  struct statfs system {};
  checked(::fstatfs(fd, &system), "examine the file of items");
  const auto type = static_cast<uint32_t>(system.f_type);
  return type == TMPFS_MAGIC || type == RAMFS_MAGIC || type == HUGETLBFS_MAGIC;
}

}  // namespace items
