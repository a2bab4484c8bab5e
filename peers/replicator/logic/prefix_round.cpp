#include "peers/replicator/logic/prefix_round.hpp"

#include <algorithm>
#include <utility>

#include "peers/common/ring/hash.hpp"
#include "xtypes/commit.hpp"

namespace replicator {

PrefixRound::PrefixRound(const NodeMemory& memory)
    : state_(memory.state.prefixes), halves_(memory.prefixes) {
  update_stamp();
}

std::vector<std::string> PrefixRound::prefixes() const {
  std::vector<std::string> texts;
  for (const DirtyKey& prefix : current()) texts.emplace_back(prefix.text());
  return texts;
}

bool PrefixRound::lacks(uint64_t round, std::string_view prefix) const {
  if (round != state_.round) return round > state_.round;
  return state_.count < PrefixState::kMostPrefixes &&
         std::ranges::count(current(), prefix, &DirtyKey::text) == 0;
}

void PrefixRound::add(uint64_t round, std::string_view prefix) {
  if (!lacks(round, prefix)) return;
  PrefixState next = state_;
  if (round != state_.round) {
    next = {round & PrefixState::kLastRound, state_.half == 0, 0, 0};
    is_applying_ = false;
  }
  DirtyKey& place = halves_[next.half][next.count++];
  place.key_size = static_cast<uint8_t>(prefix.copy(place.key.data(), place.key.size()));
  xtypes::commit(state_, next);
  update_stamp();
}

void PrefixRound::forget() {
  if (state_.round == 0) return;
  xtypes::commit(state_, PrefixState{});
  is_applying_ = false;
  update_stamp();
}

std::string_view PrefixRound::begin_applying() {
  is_applying_ = true;
  return current()[state_.applied].text();
}

void PrefixRound::end_applying() {
  PrefixState next = state_;
  ++next.applied;
  if (std::exchange(is_applying_, false)) xtypes::commit(state_, next);
}

void PrefixRound::update_stamp() {
  stamp_ = {state_.round, 0};
  for (const DirtyKey& prefix : current()) stamp_.digest += ring::hash_of(prefix.text());
  ++changes_;
}

}  // namespace replicator
