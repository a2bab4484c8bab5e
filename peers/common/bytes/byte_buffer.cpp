#include "peers/common/bytes/byte_buffer.hpp"

#include <cstring>

namespace bytes {

// Either way, the bytes that move are paid for by as many that were added or consumed.
void ByteBuffer::make_space(size_t count) {
  if (size() + count > capacity_ || begin_ < size() / 2) {
    move_to(size() + std::max(count, size()));
    return;
  }
  std::memmove(memory_.get(), memory_.get() + begin_, size());
  end_ = size();
  begin_ = 0;
}

void ByteBuffer::move_to(size_t capacity) {
  auto memory = capacity == 0 ? nullptr : std::make_unique_for_overwrite<char[]>(capacity);
  std::copy_n(view().data(), size(), memory.get());
  memory_ = std::move(memory);
  capacity_ = capacity;
  end_ = size();
  begin_ = 0;
}

}  // namespace bytes
