#include "peers/common/bytes/byte_buffer.hpp"

#include <cstring>
#include <utility>

#include "peers/common/bytes/stock.hpp"

namespace bytes {

// Either way, the bytes that move are paid for by as many that were added or consumed.
[[gnu::noinline]] void ByteBuffer::make_space(size_t count) {
  if (size() + count > capacity_ || begin_ < size() / 2) {
    move_to(Stock::block_for(std::max(size() + std::max(count, size()), guess_)));
    return;
  }
  std::memmove(memory_, memory_ + begin_, size());
  end_ = size();
  begin_ = 0;
}

void ByteBuffer::shrink() {
  guess_ = std::min(std::exchange(peak_, size()), kLargestGuess);
  const size_t capacity = empty() ? 0 : Stock::block_for(size());
  if (capacity < capacity_) move_to(capacity);
}

void ByteBuffer::move_to(size_t capacity) {
  char* const memory = capacity == 0 ? nullptr : static_cast<char*>(source_->allocate(capacity));
  std::copy_n(view().data(), size(), memory);
  give_back();
  memory_ = memory;
  capacity_ = capacity;
  end_ = size();
  begin_ = 0;
}

}  // namespace bytes
