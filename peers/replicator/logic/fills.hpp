#pragma once

#include <list>

#include "peers/replicator/logic/cache_reconciler.hpp"
#include "peers/replicator/logic/key_stream.hpp"

namespace replicator {

// Copies the moving cells that this node is master of to the members that are to get them. One
// *fill* takes all such cells to one member, since a scan costs the same however few it looks for.
//
// Invariants:
//  1. A fill drops its ranges at the receiver, scans them here, and also sends every key that
//     changes after the scan starts. No reply to a client waits for a fill.
//  2. A fill covers only cells whose move has not changed since the fill began. Other cells wait
//  for
//     the next fill.
//  3. No fill continues while a change is in doubt, because its receiver may already be master.
//  4. Only a few fills drop or scan at a time, each with one batch in flight. That bounds what
//  moves
//     take from clients.
class Fills {
 public:
  Fills(Context& context, const CacheReconciler& cache, Journal& journal)
      : context_(context), cache_(cache), journal_(journal) {}

  // Whether all new holders of a moving cell have its items, and are being sent its changes.
  bool has_filled(const ring::Cell& cell) const;

  // Queues an entry that was appended, for the fills that cover it.
  void add(JournalEntry& entry);
  // Starts and ends fills to match the new list.
  void on_view();
  void on_turn();
  void on_batch_done(uint64_t number, std::optional<uint64_t> progress);

 private:
  enum class Stage : uint8_t { kWaiting, kDropping, kScanning, kFollowing };

  struct Fill {
    KeyStream keys;
    ring::RangeSet ranges{};
    Version since = 0;  // The list's version when it began to drop.
    Stage stage = Stage::kWaiting;
    uint64_t cursor = 0;   // Of the drop or the scan.
    uint64_t unacked = 0;  // The number of such a batch that is in flight, or zero.
    bool is_keys_turn = false;
    Time last_success{};
    Time retry_at{};
  };

  ring::RangeSet ranges_for(const Fill& fill) const;
  void step(Fill& fill);
  void restart(Fill& fill);

  Context& context_;
  const CacheReconciler& cache_;
  Journal& journal_;
  std::list<Fill> fills_;
};

}  // namespace replicator
