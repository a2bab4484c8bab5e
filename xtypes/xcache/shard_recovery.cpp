// Recovers a shard after a kill. Each step can itself be interrupted and repeated.

#include "xtypes/xcache/shard.hpp"

namespace xtypes {

void Shard::repair_intents() {
  Intents& intents = state_.intents;
  index_.recover();
  repair_item_intent(intents.arriving);
  repair_item_intent(intents.leaving);
  if (const Ref from = intents.moving; from != Ref::kNone) {
    relink(intents.copy);
    if (records_.header(from).is_item() && index_.holds(hash_of(from), from)) {
      index_.replace(hash_of(from), from, intents.copy);
    }
    records_.header(from).dead = true;
    log_.recount({from, intents.copy});
    commit(intents.moving, Ref::kNone);
  }
}

// An item is counted in full before it enters the index, and until it has left.
void Shard::repair_item_intent(Ref& intent) {
  if (intent == Ref::kNone) return;
  if (!index_.holds(hash_of(intent), intent)) {
    std::vector<Ref> chain;
    for (Ref ref = intent; ref != Ref::kNone; ref = records_.next(ref)) {
      assert(chain.size() <= geometry_.slabs * geometry_.slab_bytes() / geometry_.chunk_bytes());
      records_.header(ref).dead = true;
      chain.push_back(ref);
    }
    log_.recount(chain);
  }
  commit(intent, Ref::kNone);
}

void Shard::discard() {
  state_.intents = {};
  index_.clear([](uint32_t) {});
}

void Shard::adopt(std::vector<SlabId> slabs) {
  log_.hold(state_.intents.evacuating);
  state_.stats.item_bytes = log_.adopt(std::move(slabs));
  state_.stats.items = index_.size();
  update_charge();
}

void Shard::resume() {
  const Intents& intents = state_.intents;
  if (intents.amending != Ref::kNone) finish_amending();
  if (intents.evacuating != SlabId::kNone) {
    log_.begin_walk(intents.evacuating);
    evacuate(intents.evacuating, intents.into);
    log_.end_walk();
  }
}

}  // namespace xtypes
