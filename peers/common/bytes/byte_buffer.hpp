#pragma once

#include <algorithm>
#include <cassert>
#include <memory_resource>
#include <span>
#include <string_view>

namespace bytes {

// Bytes that are added at the back and consumed from the front.
//
// A view stays valid, even of consumed bytes, until the next call that adds, reserves or trims.
class ByteBuffer {
 public:
  ByteBuffer() = default;
  // `source` outlives the buffer.
  explicit ByteBuffer(std::pmr::memory_resource& source) : source_(&source) {}
  ByteBuffer(const ByteBuffer&) = delete;
  ByteBuffer& operator=(const ByteBuffer&) = delete;
  ~ByteBuffer() { give_back(); }

  size_t size() const { return end_ - begin_; }
  bool empty() const { return size() == 0; }
  std::string_view view() const { return {memory_ + begin_, size()}; }

  // At least `count` bytes at the back. Write to them, then `commit` as many as were written.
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

  void consume(size_t count) {
    assert(count <= size());
    begin_ += count;
    if (begin_ == end_) clear();
  }
  void clear() { begin_ = end_ = 0; }
  // Gives back the memory that it can well do without: all of it, if it is empty.
  void trim() {
    if (size() < capacity_ / 4) shrink();
  }
  // The same, but only where that copies nothing or gains much. It is cheap enough for every turn.
  void trim_lightly() {
    if (empty() || capacity_ > kLargestGuess) trim();
  }

 private:
  static constexpr size_t kLargestGuess = size_t{128} << 10;

  void make_space(size_t count);
  void shrink();
  void move_to(size_t capacity);
  void give_back() {
    if (memory_ != nullptr) source_->deallocate(memory_, capacity_);
  }

  std::pmr::memory_resource* source_ = std::pmr::new_delete_resource();
  char* memory_ = nullptr;  // Not a vector, which would touch every page of it.
  size_t capacity_ = 0;
  size_t begin_ = 0;
  size_t end_ = 0;
  size_t peak_ = 0;   // The most that it has needed since it last shrank.
  size_t guess_ = 0;  // The peak before that. Growing straight to it saves copies.
};

}  // namespace bytes
