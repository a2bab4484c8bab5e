#include "peers/common/items/open_state.hpp"

#include <sys/mman.h>

#include <cstring>

#include "peers/common/items/cache_file.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/mapping.hpp"
#include "xtypes/xcache/checksums.hpp"
#include "xtypes/xcache/repair.hpp"

namespace items {
namespace {

using xtypes::CacheHeader;
using xtypes::Tables;

// The value of OpenState::is_closed. A file that was closed without checksums has 1 there.
constexpr uint64_t kClosedWithChecksums = 0x5345'4d55'534b'4843;

}  // namespace

bool repair_if_closed(int fd, std::span<std::byte> memory, xtypes::Hasher hasher) {
  const Tables tables(memory);
  const auto reserve = [fd, bytes = tables.geometry().slab_bytes()](xtypes::SlabId slab) {
    if (!xseg::reserve_pages(fd, static_cast<uint32_t>(slab) * bytes, bytes))
      throw xseg::Error("there is no room to repair the file of items. Free some space.");
  };
  const CacheHeader::OpenState& open_state = tables.header().open_state;
  if (claims_checksums(open_state)) return xtypes::repair_by_checksums(tables, hasher, reserve);
  return open_state.is_closed != 0 && xtypes::repair_by_structure(tables, hasher, reserve);
}

// The stores here and in `mark_closed` are ordered so that, wherever the process is killed, the
// header's checksum is valid whenever the OpenState says that there is one.
void mark_in_use(int fd, std::span<std::byte> memory) {
  CacheHeader::OpenState& open_state = CacheHeader::of(memory).open_state;
  open_state.boot = this_boot();
  xtypes::commit(open_state.is_closed, 0);
  xtypes::commit(open_state.checksum, 0);
  write_out(fd, memory.first(sizeof(CacheHeader)));
  xtypes::clear_checksums(Tables(memory));
}

void mark_closed(int fd, std::span<std::byte> memory) {
  const Tables tables(memory);
  xtypes::write_checksums(tables, kChecksumHasher);
  // The mark only helps to name the file if its header is lost, so it can be left out.
  const auto free = static_cast<uint32_t>(tables.first_free_slab());
  if (free != 0 &&
      xseg::reserve_pages(fd, free * tables.geometry().slab_bytes(), sizeof kClosedMark))
    std::memcpy(tables.start_of(free), &kClosedMark, sizeof kClosedMark);
  write_out(fd, memory);
  CacheHeader::OpenState& open_state = tables.header().open_state;
  xtypes::commit(open_state.checksum, xtypes::checksum_of(tables.header(), kChecksumHasher));
  xtypes::commit(open_state.is_closed, kClosedWithChecksums);
  open_state.boot = kClosedMark;
  write_out(fd, memory.first(sizeof(CacheHeader)));
}

void write_out(int fd, std::span<std::byte> memory) {
  if (is_in_memory(fd)) return;
  xseg::checked(::msync(memory.data(), memory.size(), MS_SYNC),
                "write the file of items to its disk");
}

}  // namespace items
