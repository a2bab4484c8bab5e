#include "peers/frontend/memory/buffer_pool.hpp"

#include <cassert>
#include <utility>

#include "peers/common/bytes/byte_buffer.hpp"

namespace frontend {

BufferPool::~BufferPool() {
  for (const FreeList& list : free_lists_) {
    for (void* const block : list.blocks) ::operator delete(block);
  }
}

size_t BufferPool::sweep() {
  for (size_t power = 0; power < free_lists_.size(); ++power) {
    auto& [blocks, unused, overflowed] = free_lists_[power];
    const auto end = blocks.begin() + static_cast<ptrdiff_t>(unused);
    for (auto block = blocks.begin(); block != end; ++block) ::operator delete(*block);
    blocks.erase(blocks.begin(), end);
    spare_bytes_ -= unused << power;
    freed_bytes_ += unused << power;
    extra_capacity_ -= std::min(extra_capacity_, unused << power);
    unused = blocks.size();
    overflowed = 0;
  }
  return std::exchange(freed_bytes_, 0);
}

void* BufferPool::do_allocate(size_t wanted, [[maybe_unused]] size_t alignment) {
  assert(alignment <= alignof(std::max_align_t));
  const size_t size = bytes::ByteBuffer::block_size_for(wanted);
  FreeList& list = free_list_of(size);
  if (list.blocks.empty()) {
    if (list.overflowed != 0) {
      --list.overflowed;
      extra_capacity_ += size;
    }
    return ::operator new(size);
  }
  void* const block = list.blocks.back();
  list.blocks.pop_back();
  list.unused = std::min(list.unused, list.blocks.size());
  spare_bytes_ -= size;
  return block;
}

void BufferPool::do_deallocate(void* block, size_t wanted, size_t /*alignment*/) {
  const size_t size = bytes::ByteBuffer::block_size_for(wanted);
  if (spare_bytes_ < kBaseBytes + extra_capacity_ && spare_bytes_ + size <= most_spare_bytes_) {
    free_list_of(size).blocks.push_back(block);
    spare_bytes_ += size;
  } else {
    ::operator delete(block);
    ++free_list_of(size).overflowed;
    freed_bytes_ += size;
  }
}

}  // namespace frontend
