#pragma once

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// Keeps the cache's contents consistent with the list and the flushes. Every op and batch enters
// the cache through this class, which counts those in flight.
//
// Invariants:
//  1. When the node's ranges change or a flush is due, nothing more enters the cache until all work
//     in flight has finished. So work for the old state never mixes with work for the new one.
//     After a change of ranges, the cache's CAS values are advanced first.
//  2. A batch is accepted only if its sender has this node's list version and flushes, and never
//     after a later batch.
//  3. A lost cell is dropped before it is served or sent. Items that the node neither holds nor is
//     being sent are garbage, and are dropped in the background.
class CacheReconciler {
 public:
  explicit CacheReconciler(Context& context) : context_(context) {}

  // Whether ops and batches may enter the cache. See invariant 1.
  bool is_ready() const {
    return !has_new_ranges_ && context_.state.flushed == context_.state.flushes.due &&
           context_.prefixes.is_applied();
  }
  // Whether the node is master of a lost cell that has yet to be dropped.
  bool has_losses() const { return !lost_.empty(); }
  bool is_lost(const ring::Cell& cell) const {
    return cell.lost_in > context_.state.dropped_through;
  }

  // Counts the op as in flight, and calls the Host method of the same name.
  void pass_through(ClientOp& op);
  void execute(ClientOp& op);
  void on_op_done() { --ops_; }
  // Whether a batch may be applied, by invariant 2. If so, it is in flight until
  // `on_batch_applied`.
  bool accept_batch(const BatchHeader& header);
  void on_batch_applied() { --batches_; }

  void on_view(const View& old);
  // Starts the most urgent task on the cache, unless one is running.
  void on_turn();
  void on_cache_task_done(std::optional<uint64_t> cursor);

 private:
  // kOutdated is a task that began before the ranges last changed, so its result is ignored.
  enum class Task : uint8_t {
    kNone,
    kAdvanceCas,
    kFlush,
    kFlushPrefix,
    kDropLost,
    kDropGarbage,
    kOutdated
  };

  void drop_range(Task task, const ring::RangeSet& ranges);

  Context& context_;
  size_t ops_ = 0;
  size_t batches_ = 0;
  bool has_new_ranges_ = false;  // The ranges have changed, and the CAS is not yet advanced.
  bool has_garbage_ = false;
  ring::RangeSet lost_;
  Version last_loss_ = 0;    // Of the cells in `lost_`.
  Task task_ = Task::kNone;  // The one that is running.
  uint64_t flushing_ = 0;    // The number of the flush that a kFlush task applies.
  uint64_t cursor_ = 0;      // Of the range that is being dropped.
  Time retry_at_{};
};

}  // namespace replicator
