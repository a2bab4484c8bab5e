#pragma once

#include <map>

#include "peers/replicator/logic/cache_reconciler.hpp"
#include "peers/replicator/logic/key_stream.hpp"
#include "peers/replicator/logic/leases.hpp"

namespace replicator {

// Chain replication: sends each entry of the journal to the next holder of its cell, and confirms
// the entry once the last holder has it. So a holder has all that the holders after it have, and
// whichever of them fail, the rest only need to send their unconfirmed entries on.
class Chains {
 public:
  Chains(Context& context, const Leases& leases, const CacheReconciler& cache, Journal& journal)
      : context_(context), leases_(leases), cache_(cache), journal_(journal) {}

  // Whether a write to the cell may begin. A holder that is silent gets at most half of the
  // journal.
  bool has_space_for(const ring::Cell& cell) const;

  // Queues an entry that was appended. It may be confirmed, and freed, at once.
  void add(JournalEntry& entry);
  // Ends all streams. The next turn sends the unconfirmed entries by the new list.
  void on_view();
  // Sends batches, and confirms entries.
  void on_turn();
  void on_batch_done(uint64_t number, std::optional<uint64_t> progress);
  void on_confirmation(uint64_t number);

 private:
  using StreamId = std::pair<size_t, StreamKind>;  // The first is the receiver's index.

  // At the end of a fence, later entries must not be confirmed before those that waited for it.
  bool must_requeue() const {
    return has_new_view_ || (has_fenced_entries_ && !leases_.has_fences());
  }
  std::optional<StreamId> stream_for(const ring::Cell& cell) const;

  Context& context_;
  const Leases& leases_;
  const CacheReconciler& cache_;
  Journal& journal_;
  std::map<StreamId, KeyStream> streams_;
  bool has_new_view_ = false;
  bool has_fenced_entries_ = false;  // Those are in no stream.
};

}  // namespace replicator
