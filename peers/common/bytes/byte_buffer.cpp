#include "peers/common/bytes/byte_buffer.hpp"

#include <cstring>
#include <utility>

namespace bytes {

// Either grows the buffer or moves its bytes to the front. The cost is amortised: the number of
// bytes copied is proportional to the number that were added or consumed.
[[gnu::noinline]] void ByteBuffer::make_space(size_t count) {
  if (size() + count > capacity_ || begin_ < size() / 2) {
    move_to(block_size_for(std::max(size() + std::max(count, size()), last_peak_)));
    return;
  }
  std::memmove(memory_, memory_ + begin_, size());
  end_ = size();
  begin_ = 0;
}

void ByteBuffer::shrink() {
  last_peak_ = std::min(std::exchange(peak_, size()), kLargeBytes);
  const size_t capacity = empty() ? 0 : block_size_for(size());
  if (capacity < capacity_) move_to(capacity);
}

void ByteBuffer::move_to(size_t capacity) {
  char* const memory = capacity == 0 ? nullptr : static_cast<char*>(source_->allocate(capacity));
  std::copy_n(view().data(), size(), memory);
  deallocate();
  memory_ = memory;
  capacity_ = capacity;
  end_ = size();
  begin_ = 0;
}

}  // namespace bytes
