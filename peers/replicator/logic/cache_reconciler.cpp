#include "peers/replicator/logic/cache_reconciler.hpp"

#include <utility>

namespace replicator {

void CacheReconciler::pass_through(ClientOp& op) {
  ++ops_;
  context_.host.pass_through(op);
}

void CacheReconciler::execute(ClientOp& op) {
  ++ops_;
  context_.host.execute(op);
}

bool CacheReconciler::accept_batch(const BatchHeader& header) {
  const NodeState& state = context_.state;
  const std::optional<size_t> sender = context_.view.list->find(header.sender.token);
  if (!sender || header.receiver != state.token || header.sender.version != context_.view.version ||
      header.sender.flushes.due != state.flushed ||
      header.sender.prefixes != context_.prefixes.stamp() || !is_ready() ||
      context_.pause() == Pause::kAllCells) {
    return false;
  }
  LastBatch& last = context_.memory.last_batches[*sender][static_cast<size_t>(header.stream)];
  if (last.version == header.sender.version && last.number > header.number) return false;
  xtypes::commit(last.number, header.number);
  xtypes::commit(last.version, header.sender.version);
  ++batches_;
  return true;
}

void CacheReconciler::on_view(const View& old) {
  const View& view = context_.view;
  // A ring that is founded again starts empty. Its flush number jumps above any that a node can
  // remember from before.
  Flushes& flushes = context_.state.flushes;
  xtypes::commit(flushes.due, std::max(flushes.due, (view.list->founded - 1) << 32));

  const ring::RangeSet old_lost = std::exchange(lost_, {});
  for (const ring::Cell* const cell : view.cells) {
    if (!is_lost(*cell)) continue;
    lost_.add(view.list->range_of(*cell));
    last_loss_ = std::max(last_loss_, cell->lost_in);
  }
  if (old.list && view.mastered == old.mastered && view.moving == old.moving &&
      view.stored == old.stored && lost_.empty() && old_lost.empty()) {
    return;
  }
  has_new_ranges_ = true;
  has_garbage_ |= !old.list || !view.stored.contains(old.stored);
  cursor_ = 0;
  if (task_ != Task::kNone && task_ != Task::kFlush && task_ != Task::kFlushPrefix)
    task_ = Task::kOutdated;
}

void CacheReconciler::on_turn() {
  if (task_ != Task::kNone || !context_.has_come(retry_at_)) return;
  if (!is_ready() && (ops_ != 0 || batches_ != 0)) return;
  if (has_new_ranges_) {
    task_ = Task::kAdvanceCas;
    return context_.host.advance_cas();
  }
  if (!context_.prefixes.is_applied()) {
    task_ = Task::kFlushPrefix;
    return context_.host.flush_prefix(context_.prefixes.begin_applying());
  }
  if (!is_ready()) {
    task_ = Task::kFlush;
    flushing_ = context_.state.flushes.due;
    return context_.host.flush_cache();
  }
  if (has_losses()) return drop_range(Task::kDropLost, lost_);
  if (!has_garbage_) return;
  const ring::RangeSet garbage = context_.view.stored.complement();
  has_garbage_ = !garbage.empty();
  if (has_garbage_) drop_range(Task::kDropGarbage, garbage);
}

void CacheReconciler::drop_range(Task task, const ring::RangeSet& ranges) {
  task_ = task;
  context_.host.drop_range(ranges, cursor_);
}

void CacheReconciler::on_cache_task_done(std::optional<uint64_t> cursor) {
  const Task task = std::exchange(task_, Task::kNone);
  if (!cursor) {
    retry_at_ = context_.now + kRetryDelay;
  } else if (task == Task::kAdvanceCas) {
    has_new_ranges_ = false;
  } else if (task == Task::kFlush) {
    xtypes::commit(context_.state.flushed, flushing_);
  } else if (task == Task::kFlushPrefix) {
    context_.prefixes.end_applying();
  } else if (task != Task::kOutdated) {
    cursor_ = *cursor;
    if (cursor_ == 0 && task == Task::kDropGarbage) has_garbage_ = false;
    if (cursor_ == 0 && task == Task::kDropLost) {
      xtypes::commit(context_.state.dropped_through, last_loss_);
      lost_ = {};
    }
  }
}

}  // namespace replicator
