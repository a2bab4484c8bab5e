#pragma once

#include <algorithm>
#include <cassert>
#include <memory>
#include <span>
#include <string_view>

namespace bytes {

// Bytes that are added at the back and consumed from the front.
//
// A view stays valid, even of consumed bytes, until the next call that adds, reserves or trims.
class ByteBuffer {
 public:
  size_t size() const { return end_ - begin_; }
  bool empty() const { return size() == 0; }
  std::string_view view() const { return {memory_.get() + begin_, size()}; }

  // At least `count` bytes at the back. Write to them, then `commit` as many as were written.
  std::span<char> reserve(size_t count) {
    peak_ = std::max(peak_, size() + count);
    if (capacity_ - end_ < count) make_space(count);
    return {memory_.get() + end_, capacity_ - end_};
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
  // Gives back the memory, if little of it has been needed since the last call.
  void trim() {
    if (peak_ < capacity_ / 4) move_to(size());
    peak_ = size();
  }

 private:
  void make_space(size_t count);
  void move_to(size_t capacity);

  std::unique_ptr<char[]> memory_;  // Not a vector, which would touch every page of it.
  size_t capacity_ = 0;
  size_t begin_ = 0;
  size_t end_ = 0;
  size_t peak_ = 0;
};

}  // namespace bytes
