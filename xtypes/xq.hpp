#pragma once

#include <bit>
#include <cassert>
#include <cstddef>
#include <cstdint>
#include <type_traits>

namespace xtypes {

// A bounded queue that can also be used as a stack, in memory that the caller owns.
//
// The memory is `bytes_for(capacity)` bytes, aligned to 8, and holds no pointer. All zeroes is an
// empty queue, and an Xq made over used memory sees what was left there. One thread at a time.
template <typename T>
class Xq {
  static_assert(std::is_trivially_copyable_v<T> && alignof(T) <= alignof(uint64_t));

 public:
  static constexpr size_t bytes_for(size_t capacity) {
    return sizeof(Cursors) + std::bit_ceil(capacity) * sizeof(T);
  }

  Xq(void* memory, size_t capacity)
      : cursors_(static_cast<Cursors*>(memory)),
        elements_(reinterpret_cast<T*>(cursors_ + 1)),
        capacity_(capacity),
        mask_(std::bit_ceil(capacity) - 1) {}

  size_t size() const { return cursors_->back - cursors_->front; }
  bool empty() const { return size() == 0; }
  bool full() const { return size() == capacity_; }

  // Adds an element at the back. The queue must not be full.
  void push_back(const T& element) {
    assert(!full());
    elements_[cursors_->back & mask_] = element;
    ++cursors_->back;
  }

  // Removes and returns the oldest element. The queue must not be empty.
  T pop_front() {
    assert(!empty());
    return elements_[cursors_->front++ & mask_];
  }
  // Removes and returns the newest element. The queue must not be empty.
  T pop_back() {
    assert(!empty());
    return elements_[--cursors_->back & mask_];
  }

 private:
  struct Cursors {
    uint64_t front;
    uint64_t back;
  };

  Cursors* cursors_;
  T* elements_;
  size_t capacity_;
  size_t mask_;
};

}  // namespace xtypes
