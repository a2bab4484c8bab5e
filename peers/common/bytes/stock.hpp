#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <memory_resource>
#include <vector>

namespace bytes {

// One thread's spare blocks of memory. Its buffers borrow them while they are at work, so an idle
// buffer costs nothing and a busy one does not reach the heap. It must outlive what it has lent.
//
// It keeps kBaseBytes, give or take one block. It makes room for more only when it has had to
// allocate again what it had just freed, and only for as long as those blocks stay in use.
class Stock final : public std::pmr::memory_resource {
 public:
  static constexpr size_t kBaseBytes = size_t{2} << 20;

  // The size of the block that holds so many bytes.
  static constexpr size_t block_for(size_t bytes) {
    return std::bit_ceil(std::max<size_t>(bytes, 512));
  }

  Stock() = default;
  Stock(const Stock&) = delete;
  Stock& operator=(const Stock&) = delete;
  ~Stock() override;

  size_t spare_bytes() const { return spare_bytes_; }
  // Frees the blocks that nobody has borrowed since the last call. Returns how many bytes have gone
  // back to the heap since then, for any reason.
  size_t sweep();

 private:
  struct Shelf {
    std::vector<void*> blocks;  // The last is lent first, as it is likeliest to be in the cache.
    size_t unused = 0;          // So many at the front have been here since the last sweep.
    size_t turned_away = 0;     // Since then, for want of room.
  };

  void* do_allocate(size_t bytes, size_t alignment) override;
  void do_deallocate(void* block, size_t bytes, size_t alignment) override;
  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }
  Shelf& shelf_of(size_t size) { return shelves_[static_cast<size_t>(std::countr_zero(size))]; }

  std::array<Shelf, 64> shelves_;  // By the logarithm of the size.
  size_t extra_room_ = 0;
  size_t spare_bytes_ = 0;
  size_t freed_bytes_ = 0;
};

}  // namespace bytes
