#include "peers/cached/items/flash/flash_slabs.hpp"

#include <sys/random.h>

#include <map>

#include "xseg/log.hpp"

namespace cached {
namespace {

using xtypes::SlabId;
using xtypes::Xcache;

// The slabs that a cache has lent, by their labels.
class LentSlabs {
 public:
  explicit LentSlabs(const Xcache& cache) : cache_(cache) {
    for (const auto& [id, label] : cache.lent_slabs()) slabs_.emplace(label, id);
  }

  size_t size() const { return slabs_.size(); }
  // Returns the starts of a part's first `count` slabs, or none if any is missing.
  std::vector<char*> starts_of(FlashPart part, size_t count) const {
    std::vector<char*> starts;
    for (size_t number = 0; number < count; ++number) {
      const auto found = slabs_.find(label_of(part, number));
      if (found == slabs_.end()) return {};
      starts.push_back(reinterpret_cast<char*>(cache_.start_of(found->second)));
    }
    return starts;
  }
  std::vector<SlabId> all_of(FlashPart part) const {
    std::vector<SlabId> ids;
    for (const auto& [label, id] : slabs_) {
      if (label >> 32 == static_cast<uint32_t>(part)) ids.push_back(id);
    }
    return ids;
  }
  FlashState* state() const {
    const std::vector<char*> starts = starts_of(FlashPart::kState, 1);
    return starts.empty() ? nullptr : reinterpret_cast<FlashState*>(starts.front());
  }

 private:
  const Xcache& cache_;
  std::multimap<uint64_t, SlabId> slabs_;
};

void lend_zeroed(Xcache& cache, FlashPart part, size_t count, xtypes::Seconds now) {
  for (size_t number = 0; number < count; ++number) {
    const uint64_t label = label_of(part, part == FlashPart::kIndexPage ? 0 : number);
    const std::optional<SlabId> slab = cache.lend(label, now);
    if (!slab) throw xseg::Error("the memory limit leaves no room for a flash tier. Raise -m.");
    std::memset(cache.start_of(*slab), 0, cache.slab_bytes());
  }
}

// The state comes last, so that a tier whose making was interrupted has none.
void format_tier(Xcache& cache, const FlashShape& shape, xtypes::Seconds now) {
  lend_zeroed(cache, FlashPart::kIndexState, FlashIndex::state_slabs(cache), now);
  lend_zeroed(cache, FlashPart::kIndexPage, cache.shard_count(), now);
  lend_zeroed(cache, FlashPart::kBuffer, shape.buffer_bytes / cache.slab_bytes(), now);
  lend_zeroed(cache, FlashPart::kState, 1, now);
  FlashState& state = *LentSlabs(cache).state();
  xseg::checked(::getrandom(&state.salt, sizeof state.salt, 0), "draw a salt");
  state.signature = shape.signature();
  state.region_bytes = shape.region_bytes;
  state.buffer_bytes = shape.buffer_bytes;
  state.head = state.written = 1;
  state.open_region = FlashShape::kMaxRegions;
  xtypes::commit(state.version, FlashState::kVersion);
}

// Stands in for the tier while it has no buffer. It takes no item, but still has to forget those
// that the cache drops.
class IndexOnlyTier final : public xtypes::LowerTier {
 public:
  explicit IndexOnlyTier(FlashIndex& index) : index_(index) {}

  bool insert(uint64_t /*hash*/, xtypes::Item /*item*/) override { return false; }
  void forget(uint64_t hash) override {
    if (const std::optional<FlashEntry> entry = index_.find(hash)) index_.erase(hash, *entry);
  }
  void clear(unsigned shard) override { index_.clear(shard); }
  void for_each_at(unsigned shard, uint32_t bucket,
                   const std::function<void(uint64_t, xtypes::WideRef)>& visit) const override {
    index_.table(shard).for_each_at(bucket, visit);
  }
  bool has_room() const override { return true; }

 private:
  FlashIndex& index_;
};

// For another -I or -t. The buffer must be empty. A kill meanwhile loses the tier.
void resize_buffer(Xcache& cache, FlashSlabs& slabs, size_t bytes, xtypes::Seconds now) {
  xtypes::commit(slabs.state->version, 0);
  for (const SlabId slab : LentSlabs(cache).all_of(FlashPart::kBuffer)) cache.take_back(slab);
  IndexOnlyTier tier(*slabs.index);
  cache.attach(&tier);
  const std::unique_ptr<Xcache, void (*)(Xcache*)> detacher(
      &cache, [](Xcache* own) { own->attach(nullptr); });
  lend_zeroed(cache, FlashPart::kBuffer, bytes / cache.slab_bytes(), now);
  slabs.buffer = LentSlabs(cache).starts_of(FlashPart::kBuffer, bytes / cache.slab_bytes());
  slabs.state->buffer_bytes = bytes;
  xtypes::commit(slabs.state->version, FlashState::kVersion);
}

// Returns why the stored tier cannot be used, or nothing.
std::string_view objection_to(const Xcache& cache, const FlashShape& shape) {
  const LentSlabs lent(cache);
  const FlashState* const state = lent.state();
  if (state == nullptr || state->version == 0) return "its index is incomplete";
  if (state->version != FlashState::kVersion) return "its index has another format version";
  if (state->signature != shape.signature()) return "-o ext_path has other sizes than before";
  FlashShape stored = shape;
  stored.region_bytes = state->region_bytes;
  if (state->region_bytes < shape.largest_record || stored.places().size() < stored.least_regions())
    return "its regions do not suit this -I and -t";
  const size_t growth = shape.buffer_bytes - std::min(shape.buffer_bytes, state->buffer_bytes);
  const size_t grace =
      state->buffer_bytes == shape.buffer_bytes ? cache.lendable_without_reserves() : 0;
  if (lent.size() + growth / cache.slab_bytes() > cache.lendable_slabs() + grace)
    return "its index does not fit in this -m";
  return {};
}

// Returns no index if a slab is missing.
FlashSlabs open_stored(Xcache& cache) {
  const LentSlabs lent(cache);
  FlashState* const state = lent.state();
  FlashSlabs slabs{state,
                   lent.starts_of(FlashPart::kBuffer, state->buffer_bytes / cache.slab_bytes())};
  const auto states = lent.starts_of(FlashPart::kIndexState, FlashIndex::state_slabs(cache));
  if (slabs.buffer.empty() || states.empty()) return {};
  slabs.index = std::make_unique<FlashIndex>(cache, states);
  if (!slabs.index->adopt(lent.all_of(FlashPart::kIndexPage))) return {};
  return slabs;
}

}  // namespace

FlashSlabs FlashSlabs::open(Xcache& cache, FlashShape& shape, xtypes::Seconds now) {
  std::string_view objection = objection_to(cache, shape);
  if (objection.empty()) {
    if (FlashSlabs slabs = open_stored(cache); slabs.index) {
      const FlashState& state = *slabs.state;
      if (state.buffer_bytes != shape.buffer_bytes && state.head == state.written)
        resize_buffer(cache, slabs, shape.buffer_bytes, now);
      shape.region_bytes = state.region_bytes;
      shape.buffer_bytes = state.buffer_bytes;
      return slabs;
    }
    objection = "its index is damaged";
  }
  if (!cache.lent_slabs().empty())
    xseg::log(xseg::Level::kWarning, fmt::format("the flash tier starts empty: {}", objection));
  cache.take_all_back();
  format_tier(cache, shape, now);
  return open_stored(cache);
}

}  // namespace cached
