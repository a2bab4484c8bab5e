#pragma once

#include <algorithm>
#include <bit>
#include <cassert>
#include <memory_resource>
#include <span>
#include <string_view>

namespace bytes {

// A growable queue of bytes, for socket input and output: bytes are added at the back and consumed
// from the front.
//
// A view stays valid, even of consumed bytes, until the next call that adds, reserves or trims.
class ByteBuffer {
 public:
  // The size of the block that is allocated to hold `count` bytes.
  static constexpr size_t block_size_for(size_t count) {
    return std::bit_ceil(std::max<size_t>(count, 512));
  }

  ByteBuffer() = default;
  // Allocates from `source`, which must outlive the buffer.
  explicit ByteBuffer(std::pmr::memory_resource& source) : source_(&source) {}
  ByteBuffer(const ByteBuffer&) = delete;
  ByteBuffer& operator=(const ByteBuffer&) = delete;
  ~ByteBuffer() { deallocate(); }

  size_t size() const { return end_ - begin_; }
  size_t capacity() const { return capacity_; }
  bool empty() const { return size() == 0; }
  std::string_view view() const { return {memory_ + begin_, size()}; }

  // Returns at least `count` free bytes at the back. Write to them, then `commit` as many as were
  // written.
  std::span<char> reserve(size_t count) {
    peak_ = std::max(peak_, size() + count);
    if (capacity_ - end_ < count) make_space(count);
    return {memory_ + end_, capacity_ - end_};
  }
  void commit(size_t count) { end_ += count; }
  void append(std::string_view bytes) {
    std::copy(bytes.begin(), bytes.end(), reserve(bytes.size()).data());
    commit(bytes.size());
  }
  void append(std::string_view first, std::string_view second) {
    char* const at = reserve(first.size() + second.size()).data();
    std::copy(second.begin(), second.end(), std::copy(first.begin(), first.end(), at));
    commit(first.size() + second.size());
  }

  void consume(size_t count) {
    assert(count <= size());
    begin_ += count;
    if (begin_ == end_) clear();
  }
  void clear() { begin_ = end_ = 0; }
  // Shrinks a buffer that is less than a quarter full. An empty buffer frees all its memory.
  void trim() {
    if (size() < capacity_ / 4) shrink();
  }
  // As `trim`, but only if the buffer is empty or large. This is cheap enough for every round.
  void trim_lightly() {
    if (empty() || capacity_ > kLargeBytes) trim();
  }
  // Keeps the next allocation from being larger than this, unless its bytes need that.
  void expect_at_most(size_t count) { last_peak_ = std::min(last_peak_, count); }

 private:
  static constexpr size_t kLargeBytes = size_t{128} << 10;

  void make_space(size_t count);
  void shrink();
  void move_to(size_t capacity);
  void deallocate() {
    if (memory_ != nullptr) source_->deallocate(memory_, capacity_);
  }

  std::pmr::memory_resource* source_ = std::pmr::new_delete_resource();
  char* memory_ = nullptr;  // Not a vector, which would touch every page of it.
  size_t capacity_ = 0;
  size_t begin_ = 0;
  size_t end_ = 0;
  size_t peak_ = 0;       // The most bytes needed since the buffer last shrank.
  size_t last_peak_ = 0;  // The previous peak. Growing straight to that size saves copies.
};

}  // namespace bytes
