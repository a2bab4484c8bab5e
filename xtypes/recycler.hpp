#pragma once

#include <array>
#include <cstddef>
#include <new>
#include <unordered_map>
#include <utility>

namespace xtypes {

// A per-thread allocator cache for small blocks. With hundreds of jobs under way, their frames
// would otherwise overflow malloc's own thread cache, which keeps seven blocks of each size.
class Recycler {
 public:
  // Returns a block from this thread's cache, or else from the heap.
  static void* allocate(size_t bytes) {
    if (bytes > kLargest) return ::operator new(bytes);
    Recycler& own = of_this_thread();
    Spare*& spare = own.spares_[class_of(bytes)];
    if (spare == nullptr) return ::operator new(class_of(bytes) * kStep);
    own.space_ += class_of(bytes) * kStep;
    return std::exchange(spare, spare->next);
  }

  // Frees a block of the size that it was allocated with. Any thread may free any block.
  static void deallocate(void* block, size_t bytes) {
    Recycler& own = of_this_thread();
    if (bytes > kLargest || own.space_ < kLargest) return ::operator delete(block);
    own.space_ -= class_of(bytes) * kStep;
    Spare*& spare = own.spares_[class_of(bytes)];
    spare = new (block) Spare{spare};
  }

  ~Recycler() {
    space_ = 0;
    for (Spare*& spare : spares_) {
      while (spare != nullptr) ::operator delete(std::exchange(spare, spare->next));
    }
  }

 private:
  static constexpr size_t kStep = 32;
  static constexpr size_t kLargest = 2048;
#ifdef _GLIBCXX_ASSERTIONS  // A sanitizer has to see each block freed.
  static constexpr size_t kMaxBytes = 0;
#else
  static constexpr size_t kMaxBytes = size_t{1} << 20;
#endif

  struct Spare {
    Spare* next;
  };

  static constexpr size_t class_of(size_t bytes) {
    return bytes == 0 ? 1 : (bytes + kStep - 1) / kStep;
  }
  static Recycler& of_this_thread() {
    static thread_local Recycler recycler;
    return recycler;
  }

  std::array<Spare*, kLargest / kStep + 1> spares_{};
  size_t space_ = kMaxBytes;
};

// An allocator for standard containers that uses Recycler.
template <typename T>
struct Recycled {
  using value_type = T;

  Recycled() = default;
  template <typename Other>
  Recycled(const Recycled<Other>& /*other*/) {}  // NOLINT(google-explicit-constructor)
  bool operator==(const Recycled&) const = default;

  // NOLINTBEGIN(bugprone-sizeof-expression): a hash table's buckets are pointers.
  T* allocate(size_t count) { return static_cast<T*>(Recycler::allocate(count * sizeof(T))); }
  void deallocate(T* block, size_t count) {
    Recycler::deallocate(static_cast<void*>(block), count * sizeof(T));
  }
  // NOLINTEND(bugprone-sizeof-expression)
};

template <typename Key, typename Value>
using RecycledMap = std::unordered_map<Key, Value, std::hash<Key>, std::equal_to<>,
                                       Recycled<std::pair<const Key, Value>>>;

}  // namespace xtypes
