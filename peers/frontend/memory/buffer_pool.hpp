#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <memory_resource>
#include <vector>

namespace frontend {

// One thread's cache of free memory blocks, whose sizes are powers of two. Connections borrow their
// buffers from it only while they hold data, so an idle connection costs no buffer, and a busy one
// does not call the heap. The pool must outlive the blocks that it has lent.
//
// It keeps up to kBaseBytes of free blocks, give or take one block. That capacity grows only when
// the pool has to allocate a size that it has just freed for lack of capacity, and it shrinks again
// when blocks go unused.
class BufferPool final : public std::pmr::memory_resource {
 public:
  static constexpr size_t kBaseBytes = size_t{2} << 20;

  // It never keeps more than `most_spare_bytes`.
  explicit BufferPool(size_t most_spare_bytes = SIZE_MAX) : most_spare_bytes_(most_spare_bytes) {}
  BufferPool(const BufferPool&) = delete;
  BufferPool& operator=(const BufferPool&) = delete;
  ~BufferPool() override;

  size_t spare_bytes() const { return spare_bytes_; }
  // Frees the blocks that have not been borrowed since the last sweep. Returns how many bytes the
  // pool has freed to the heap since that sweep, for any reason.
  size_t sweep();

 private:
  struct FreeList {
    std::vector<void*> blocks;  // The last is lent first, as the CPU may have it cached.
    size_t unused = 0;          // This many at the front were not lent since the last sweep.
    size_t overflowed = 0;      // Blocks freed since the last sweep, for lack of capacity.
  };

  void* do_allocate(size_t wanted, size_t alignment) override;
  void do_deallocate(void* block, size_t wanted, size_t alignment) override;
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }
  FreeList& free_list_of(size_t size) {
    return free_lists_[static_cast<size_t>(std::countr_zero(size))];
  }

  std::array<FreeList, 64> free_lists_;  // Indexed by log2 of the block size.
  size_t most_spare_bytes_;
  size_t extra_capacity_ = 0;
  size_t spare_bytes_ = 0;
  size_t freed_bytes_ = 0;
};

}  // namespace frontend
