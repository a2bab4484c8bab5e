#pragma once

#include "xseg/segment.hpp"

namespace xseg {

// Returns how much of the transport file a run's pools take.
inline size_t pools_bytes(const RunRecord& run) {
  return size_t{run.profile.threads} * run.pool_lines * kLineBytes;
}
// Returns how much of the transport file the lanes between two runs take.
size_t lanes_bytes(const RunRecord& from, const RunRecord& to);

// The file that holds a segment's pools and lanes, mapped into this process.
//
// Every process maps the most that the file can grow to, so pools and lanes can be added while
// others run, and addresses never change.
class Transport {
 public:
  static constexpr const char* kFile = "transport";

  static constexpr size_t whole_pages(size_t bytes) { return (bytes + 4095) / 4096 * 4096; }
  // Creates a segment's transport file, which is expected to grow to `bytes`. It is in /dev/shm if
  // that much would fit there, and otherwise a memfd. Throws Error.
  static void create(Segment& segment, size_t bytes);

  // Maps the segment's transport file. Throws Error if it is damaged or of another version.
  explicit Transport(const Segment& segment);

  // Returns zeroed memory, whose pages must be reserved before it is touched. Memory counts as free
  // unless a run or a lane group refers to it, so record it before releasing the lock. Throws Error
  // if the file is at its capacity.
  Offset allocate(const TableLock& lock, size_t bytes) const;
  // Frees the pages of memory that `allocate` returned.
  void free(Offset start, size_t bytes) const { unreserve(start, whole_pages(bytes)); }

  // Reserves the pages of a range. Returns false if there is no memory. Any thread may call this.
  [[nodiscard]] bool reserve(Offset start, size_t bytes) const;
  // Frees the pages of a range, which then reads as zeros. Any thread may call this.
  void unreserve(Offset start, size_t bytes) const;
  // Copies a range that another process may be freeing, in which case it reads as zeros. Touching
  // such a range directly would allocate a page, or raise SIGBUS if /dev/shm is full. Returns false
  // if the read fails.
  [[nodiscard]] bool copy_out(Offset start, std::span<std::byte> into) const;
  // Converts an offset to an address in this process. It checks nothing.
  template <typename T>
  T* at(Offset offset) const {
    return reinterpret_cast<T*>(base_ + size_t{raw(offset)} * kLineBytes);
  }
  Offset offset_of(const void* address) const {
    return Offset::kNone + static_cast<size_t>(static_cast<const std::byte*>(address) - base_);
  }
  // Returns whether a range lies within the file.
  bool contains(Offset offset, size_t bytes) const {
    // Relaxed is enough: a thread learns of an offset only after its allocation, and the file never
    // shrinks.
    const uint64_t used = header().used.load(std::memory_order_relaxed);
    return offset != Offset::kNone && size_t{raw(offset)} * kLineBytes + bytes <= used;
  }

 private:
  struct alignas(kLineBytes) Header {
    static constexpr uint64_t kMagic = 0x5452'4f50'5459'4b53;  // "SKYTPORT"
    static constexpr uint32_t kVersion = 5;                    // Covers Pool, Slot and Lane too.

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
