#include "peers/common/bytes/stock.hpp"

#include <cassert>
#include <utility>

namespace bytes {

Stock::~Stock() {
  for (const Shelf& shelf : shelves_) {
    for (void* const block : shelf.blocks) ::operator delete(block);
  }
}

size_t Stock::sweep() {
  for (size_t power = 0; power < shelves_.size(); ++power) {
    auto& [blocks, unused, turned_away] = shelves_[power];
    const auto end = blocks.begin() + static_cast<ptrdiff_t>(unused);
    for (auto block = blocks.begin(); block != end; ++block) ::operator delete(*block);
    blocks.erase(blocks.begin(), end);
    spare_bytes_ -= unused << power;
    freed_bytes_ += unused << power;
    extra_room_ -= std::min(extra_room_, unused << power);
    unused = blocks.size();
    turned_away = 0;
  }
  return std::exchange(freed_bytes_, 0);
}

void* Stock::do_allocate(size_t bytes, [[maybe_unused]] size_t alignment) {
  assert(alignment <= alignof(std::max_align_t));
  const size_t size = block_for(bytes);
  Shelf& shelf = shelf_of(size);
  if (shelf.blocks.empty()) {
    if (shelf.turned_away != 0) {
      --shelf.turned_away;
      extra_room_ += size;
    }
    return ::operator new(size);
  }
  void* const block = shelf.blocks.back();
  shelf.blocks.pop_back();
  shelf.unused = std::min(shelf.unused, shelf.blocks.size());
  spare_bytes_ -= size;
  return block;
}

void Stock::do_deallocate(void* block, size_t bytes, size_t /*alignment*/) {
  const size_t size = block_for(bytes);
  if (spare_bytes_ < kBaseBytes + extra_room_) {
    shelf_of(size).blocks.push_back(block);
    spare_bytes_ += size;
  } else {
    ::operator delete(block);
    ++shelf_of(size).turned_away;
    freed_bytes_ += size;
  }
}

}  // namespace bytes
