#include "xtypes/xcache/reader.hpp"

#include <utility>

namespace xtypes {

Reader::Reader(const std::byte* memory, Geometry geometry, uint64_t hash_seed)
    : geometry_(geometry),
      bytes_(geometry.bytes()),
      hash_seed_(hash_seed),
      // The writer's types find their way in the memory. Nothing is stored through them here.
      records_(const_cast<std::byte*>(memory), geometry_.granule_shift) {
  const Tables tables(const_cast<std::byte*>(memory), geometry);
  header_ = &tables.header();
  slabs_ = tables.slabs();
  for (unsigned i = 0; i < geometry_.shards; ++i) {
    shards_.push_back({&tables.shard(i),
                       Xhash(tables.index_state(i), tables.base(), geometry_.index_shape(), {})});
  }
}

uint64_t Reader::last_flush_of(std::string_view key, SlabId table) const {
  const auto flush = PrefixTable::try_to_find(
      {reinterpret_cast<const std::byte*>(header_), bytes_},
      size_t{static_cast<uint32_t>(table)} << geometry_.slab_shift, hash_seed_, key);
  return flush ? flush->number : kUnknownFlush;
}

uint64_t Reader::date_of(const char* record, ShardState& shard) const {
  Slab& slab = slabs_[records_.offset_of(records_.ref_of(record)) >> geometry_.slab_shift];
  const uint64_t sealed_at = std::atomic_ref(slab.sealed_at).load(std::memory_order_acquire);
  return sealed_at != 0 ? sealed_at
                        : std::atomic_ref(shard.checked_at).load(std::memory_order_acquire);
}

template <typename Visit>
bool Reader::for_each_chunk(const Found& found, Visit visit) const {
  Ref next = found.first_chunk;
  for (size_t left = found.value_size - found.first_piece.size(); left != 0;) {
    const Ref chunk = next;
    // A link that is garbage could lead to a slab that has no pages.
    if (chunk == Ref::kNone || !fits(chunk, sizeof(ChunkHeader)) || !is_unchanged(found))
      return false;
    const size_t bytes =
        std::atomic_ref(records_.header(chunk)).load(std::memory_order_relaxed).bytes();
    const size_t piece = bytes - sizeof(ChunkHeader);
    if (bytes <= sizeof(ChunkHeader) || piece > left || !fits(chunk, bytes)) return false;
    next = std::atomic_ref(records_.chunk(chunk).next).load(std::memory_order_acquire);
    visit(std::string_view(records_.bytes(chunk) + sizeof(ChunkHeader), piece));
    left -= piece;
  }
  return next == Ref::kNone;
}

// The processor does not read ahead across pages by itself. Chunks tend to follow each other.
bool Reader::copy_chunks(const Found& found, char* room) const {
  return for_each_chunk(found, [&](std::string_view piece) {
    xtypes::prefetch(piece.data() + piece.size(), piece.size());
    room += piece.copy(room, piece.size());
  });
}

bool Reader::pin(const Found& found, Pin& pin, unsigned readers,
                 std::vector<std::string_view>& pieces) const {
  constexpr size_t kChunksAhead = 8;
  const uint32_t withheld = header_->slabs_to_withhold.load(std::memory_order_relaxed);
  const size_t most = std::min<size_t>(
      (geometry_.slabs - std::min(withheld, geometry_.slabs)) / 8 / readers, Pin::kMaxSlabs);
  size_t count = 0;
  SlabId last = SlabId::kNone;
  const auto add = [&](std::string_view piece) {
    // The walk would otherwise wait for memory at each chunk's header.
    for (size_t ahead = pieces.empty() ? 1 : kChunksAhead; ahead <= kChunksAhead; ++ahead)
      xtypes::prefetch(piece.data() + piece.size() + (ahead - 1) * geometry_.chunk_bytes());
    pieces.push_back(piece);
    const auto slab = static_cast<SlabId>(records_.offset_of(records_.ref_of(piece.data() - 1)) >>
                                          geometry_.slab_shift);
    if (std::exchange(last, slab) != slab && count++ < most)
      pin.slabs[count - 1].store(slab, std::memory_order_release);
  };
  pieces.clear();
  add(found.first_piece);
  if (!for_each_chunk(found, add) || count > most) return false;
  pin.size.store(static_cast<uint32_t>(count), std::memory_order_release);
  std::atomic_thread_fence(std::memory_order_seq_cst);  // Pin's invariant 1.
  if (is_unchanged(found)) return true;
  pin.release();
  return false;
}

}  // namespace xtypes
