#pragma once

#include "peers/replicator/logic/wishes.hpp"

namespace replicator {

// Carries a node's wishes to the store, and looks there now and then for changes by others.
//
// Invariants:
//  1. It holds nothing up until the store has just answered, so an outage of the store stops no
//     traffic unless it begins in the middle of a change.
//  2. A wish's holds begin before its drain, and last until a later list than the one that it
//     changed is known. A proposal that seems to have failed may still land, until the version has
//     moved on. Only the store's word that it refused the proposal ends the holds sooner.
//  3. After a write has failed, it proposes only no-op changes until one is stored. So a store that
//     can be read but not written counts as down, and no new hold begins.
class Steward {
 public:
  Steward(Context& context, Wishes& wishes, const Keeper& keeper, const Outflow& outflow)
      : context_(context), wishes_(wishes), keeper_(keeper), outflow_(outflow) {}

  void on_turn();
  // The node has adopted the list by then.
  void on_loaded();
  // The list that it proposed, if that was stored.
  std::shared_ptr<const ring::List> on_swapped(bool is_stored);
  void on_swap_refused();
  void on_store_failed();

 private:
  std::optional<Wish> next_wish();
  void poll();
  bool has_drained(const Wish& wish) const;
  void propose(const Wish& wish);

  Context& context_;
  Wishes& wishes_;
  const Keeper& keeper_;
  const Outflow& outflow_;
  bool is_asking_ = false;  // The store.
  bool has_wish_ = false;
  std::shared_ptr<const ring::List> proposed_;  // Until the store answers.
  bool was_in_doubt_ = false;                   // Before that proposal.
  bool has_write_failed_ = false;
  Time fresh_until_{};
  Time retry_at_{};
  Time next_drain_{};
  Time next_poll_{};
};

}  // namespace replicator
