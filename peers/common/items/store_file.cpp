#include "peers/common/items/store_file.hpp"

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
#include "xtypes/xcache/layout.hpp"

namespace items {
namespace {

using xseg::checked;
using xseg::Error;
using xtypes::CacheHeader;
using xtypes::Geometry;
using BootId = decltype(CacheHeader::Custody::boot);

// All zeroes if the kernel does not tell.
BootId this_boot() {
  BootId id{};
  xseg::boot_id().copy(id.data(), id.size());
  return id;
}

bool may_have_lost_power(int fd, const CacheHeader::Custody& custody) {
  if (custody.is_closed != 0) return false;
  const BootId boot = this_boot();
  return boot == BootId{} || custody.boot == BootId{} ? !is_in_memory(fd) : boot != custody.boot;
}

// Many kinds of file begin with some zeroes, so this looks well past the header.
bool is_blank(int fd, const std::string& what) {
  std::string start(Geometry::kMinBytes, '\0');
  checked(::pread(fd, start.data(), start.size(), 0), "read " + what);
  return start.front() == 0 && std::memcmp(start.data(), &start[1], start.size() - 1) == 0;
}

}  // namespace

std::optional<uint64_t> seed_of_store(int fd, size_t bytes, const std::string& what) {
  const struct stat status = xseg::status_of(fd, what);
  if (!S_ISREG(status.st_mode)) throw Error(what + " is not a regular file");
  // In this order, since another process may be formatting the file, which begins with the magic.
  if (is_blank(fd, what)) return std::nullopt;
  CacheHeader header{};
  checked(::pread(fd, &header, sizeof header, 0), "read " + what);
  if (header.magic == CacheHeader::kUnfinished) return std::nullopt;
  if (header.magic != CacheHeader::kFinished) throw Error(what + " is not a Skerry file of items");

  const auto size = static_cast<size_t>(status.st_size);
  const std::string cut_short = fmt::format("{} is cut short, at {} bytes", what, size);
  if (size < sizeof header) throw Error(cut_short);
  if (header.version != CacheHeader::kVersion) {
    throw Error(fmt::format("{} has layout version {}, and this program reads {}", what,
                            header.version, CacheHeader::kVersion));
  }
  const size_t made = size_t{header.geometry.slabs} << (header.geometry.slab_shift % 32);
  if (made < Geometry::kMinBytes || made > Geometry::kMaxBytes ||
      header.geometry != Geometry::of(made)) {
    throw Error(what + " has a damaged header");
  }
  if (size < made) throw Error(cut_short);
  if (size > made) {
    throw Error(fmt::format("{} has {} bytes, and was made with {}", what, size, made));
  }
  if (made != bytes) {
    throw Error(fmt::format("{} was made with -m {}, not -m {}", what, made >> 20, bytes >> 20));
  }
  if (may_have_lost_power(fd, header.custody)) {
    throw Error(
        what + " was not closed cleanly before the machine restarted, so parts of it may be stale");
  }
  return header.hash_seed;
}

bool is_in_memory(int fd) {
  struct statfs system {};
  checked(::fstatfs(fd, &system), "examine the file of items");
  const auto type = static_cast<uint32_t>(system.f_type);
  return type == TMPFS_MAGIC || type == RAMFS_MAGIC || type == HUGETLBFS_MAGIC;
}

void mark_in_use(int fd, std::span<std::byte> memory) {
  CacheHeader::Custody& custody = CacheHeader::of(memory).custody;
  custody.boot = this_boot();
  xtypes::commit(custody.is_closed, 0);
  write_out(fd, memory.first(sizeof(CacheHeader)));
}

void write_out(int fd, std::span<std::byte> memory) {
  if (is_in_memory(fd)) return;
  checked(::msync(memory.data(), memory.size(), MS_SYNC), "write the file of items to its disk");
}

void mark_closed(int fd, std::span<std::byte> memory) {
  write_out(fd, memory);
  xtypes::commit(CacheHeader::of(memory).custody.is_closed, 1);
  write_out(fd, memory.first(sizeof(CacheHeader)));
}

}  // namespace items
