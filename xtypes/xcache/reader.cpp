#include "xtypes/xcache/reader.hpp"

namespace xtypes {

Reader::Reader(std::span<const std::byte> memory, uint64_t hash_seed)
    : geometry_(Geometry::of(memory.size())),
      bytes_(memory.size()),
      hash_seed_(hash_seed),
      // The writer's types find their way in the memory. Nothing is stored through them here.
      records_(const_cast<std::byte*>(memory.data()), geometry_.granule_shift) {
  const Tables tables({const_cast<std::byte*>(memory.data()), memory.size()});
  header_ = &tables.header();
  for (unsigned i = 0; i < geometry_.shards; ++i) {
    shards_.push_back({&tables.shard(i).sequence,
                       Xhash(tables.index_state(i), tables.base(), geometry_.index_shape(), {})});
  }
}

bool Reader::copy_chunks(Ref next, std::span<char> room) const {
  while (!room.empty()) {
    const Ref chunk = next;
    if (chunk == Ref::kNone || !fits(chunk, sizeof(ChunkHeader))) return false;
    const size_t bytes =
        std::atomic_ref(records_.header(chunk)).load(std::memory_order_relaxed).bytes;
    const size_t piece = bytes - sizeof(ChunkHeader);
    if (bytes <= sizeof(ChunkHeader) || piece > room.size() || !fits(chunk, bytes)) return false;
    next = std::atomic_ref(records_.chunk(chunk).next).load(std::memory_order_acquire);
    // The processor does not read ahead across pages by itself. Chunks are of one size.
    if (next != Ref::kNone && fits(next, bytes)) prefetch(records_.bytes(next), piece);
    std::memcpy(room.data(), records_.bytes(chunk) + sizeof(ChunkHeader), piece);
    room = room.subspan(piece);
  }
  return next == Ref::kNone;
}

}  // namespace xtypes
