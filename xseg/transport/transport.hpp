#pragma once

#include "xseg/segment.hpp"

namespace xseg {

// How much of the transport a run's pools take, and the lanes of a link.
inline size_t pools_bytes(const RunRecord& run) {
  return size_t{run.profile.threads} * run.pool_lines * kLineBytes;
}
size_t lanes_bytes(const RunRecord& from, const RunRecord& to);

// The file that holds a segment's pools and lanes, mapped into this process.
//
// Every process maps the most that the file can grow to, so pools and lanes can be added while
// others run, and addresses never change.
class Transport {
 public:
  static constexpr const char* kFile = "transport";

  static constexpr size_t whole_pages(size_t bytes) { return (bytes + 4095) / 4096 * 4096; }
  // It goes in /dev/shm if `bytes` would fit there.
  static void create(Segment& segment, size_t bytes);

  explicit Transport(const Segment& segment);

  // Zeroed memory, which needs its pages reserved before it is touched. It is whatever no run or
  // link names, so it stays free unless the caller names it before letting go of the lock.
  Offset allocate(const TableLock& lock, size_t bytes) const;
  // Gives back the pages of what `allocate` gave.
  void free(Offset start, size_t bytes) const { unreserve(start, whole_pages(bytes)); }

  // Any thread may call these. `reserve` is false if there is no memory.
  [[nodiscard]] bool reserve(Offset start, size_t bytes) const;
  void unreserve(Offset start, size_t bytes) const;
  // Copies memory that may be freed meanwhile, and then reads as zeros. To touch it instead would
  // take a page, or raise SIGBUS if /dev/shm is full.
  [[nodiscard]] bool copy_out(Offset start, std::span<std::byte> into) const;
  template <typename T>
  T* at(Offset offset) const {
    return reinterpret_cast<T*>(base_ + size_t{raw(offset)} * kLineBytes);
  }
  Offset offset_of(const void* address) const {
    return Offset::kNone + static_cast<size_t>(static_cast<const std::byte*>(address) - base_);
  }
  bool contains(Offset offset, size_t bytes) const {
    // Relaxed: an offset reaches this thread only after its allocation does. The file never
    // shrinks.
    const uint64_t used = header().used.load(std::memory_order_relaxed);
    return offset != Offset::kNone && size_t{raw(offset)} * kLineBytes + bytes <= used;
  }

 private:
  struct alignas(kLineBytes) Header {
    static constexpr uint64_t kMagic = 0x5452'4f50'5459'4b53;  // "SKYTPORT"
    static constexpr uint32_t kVersion = 4;                    // Covers Slot, SlotTrace and Lane.

    FileStamp stamp;
    uint64_t capacity;
    std::atomic<uint64_t> used;
  };
  static_assert(sizeof(Header) == 64 && offsetof(Header, used) == 24);

  static size_t capacity_of(const Segment& segment, const Fd& fd);
  Header& header() const { return *reinterpret_cast<Header*>(base_); }

  Fd fd_;
  Mapping mapping_;
  std::byte* base_;
};

}  // namespace xseg
