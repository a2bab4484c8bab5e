#pragma once

#include "peers/replicator/logic/membership_policy.hpp"
#include "peers/replicator/logic/read_gate.hpp"

namespace replicator {

// Commits the MembershipPolicy's proposals to the list store, and polls the store for changes that
// others have made. One call to the store is in flight at a time.
//
// Invariants:
//  1. A cell is paused only just after the store has answered a read. So an outage of the store
//     stops no traffic, unless it begins in the middle of a change.
//  2. A proposal's cells are paused before its drain, and stay paused until the node knows a later
//     list than the one that the proposal changed. That is because a write that seems to have
//     failed may still land, until the version has moved on. Only a definite refusal by the store
//     ends the pause sooner.
//  3. After a write has failed, only no-op changes are proposed until one is stored. So a store
//     that can be read but not written counts as down, and no new pause begins.
class MembershipCommitter {
 public:
  MembershipCommitter(Context& context, MembershipPolicy& policy, const CacheReconciler& cache,
                      const Journal& journal, ReadGate& gate)
      : context_(context), policy_(policy), cache_(cache), journal_(journal), gate_(gate) {}

  // Takes the next step towards a commit: read the store, then pause and drain, then write.
  void on_turn();
  // The store has answered a read. The node must have adopted that list already.
  // Returns when that read began.
  Time on_loaded();
  // The store has answered a write. Returns the proposed list if it was stored, and otherwise null.
  std::shared_ptr<const ring::List> on_stored(bool is_stored);
  void on_store_refused();
  void on_store_failed();

 private:
  std::optional<Proposal> next_proposal();
  // Reads the list store, if that time has come.
  void load_after(Time time);
  bool has_drained(const Proposal& proposal) const;
  void propose(const Proposal& proposal);

  Context& context_;
  MembershipPolicy& policy_;
  const CacheReconciler& cache_;
  const Journal& journal_;
  ReadGate& gate_;
  bool is_calling_store_ = false;
  bool has_proposal_ = false;
  std::shared_ptr<const ring::List> proposed_;  // The list that is being written.
  bool was_in_doubt_ = false;  // An earlier write was in doubt when that one began.
  bool has_write_failed_ = false;
  Time fresh_until_{};  // Until then, the last read of the store is recent enough for invariant 1.
  Time load_began_{};
  Time retry_at_{};
  Time next_drain_{};
  Time next_poll_{};
};

}  // namespace replicator
