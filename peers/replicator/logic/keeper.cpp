#include "peers/replicator/logic/keeper.hpp"

#include <utility>

namespace replicator {

bool Keeper::is_lost(Hash hash) const {
  return std::ranges::any_of(context_.view.self->losses, [&](const ring::Loss& loss) {
    return loss.version > context_.memory.emptied && loss.range.contains(hash);
  });
}

const ring::Loss* Keeper::next_loss() const {
  if (context_.view.self == nullptr) return nullptr;
  for (const ring::Loss& loss : context_.view.self->losses) {
    if (loss.version > context_.memory.emptied) return &loss;
  }
  return nullptr;
}

void Keeper::pass(Job& job) {
  ++jobs_;
  ++jobs_ever_;
  passing_writes_ += job.may_write ? 1 : 0;
  context_.host.pass(job);
}

void Keeper::run(Job& job) {
  ++jobs_;
  ++jobs_ever_;
  context_.host.run(job);
}

void Keeper::on_passed(bool may_write) {
  --jobs_;
  passing_writes_ -= may_write ? 1 : 0;
}

bool Keeper::take(const Label& label) {
  Memory& memory = context_.memory;
  Memory::Fence& fence = memory.fences[label.is_fill ? 1 : 0];
  if (label.receiver != memory.token || label.stamp.version != context_.view.version ||
      label.stamp.flushes.due != memory.flushed || !is_ready() || context_.holds(kGuarding) ||
      (fence.version == label.stamp.version && fence.number > label.number)) {
    return false;
  }
  xtypes::commit(fence.number, label.number);
  xtypes::commit(fence.version, label.stamp.version);
  ++parcels_;
  return true;
}

void Keeper::on_view(const View& old) {
  const View& view = context_.view;
  // A ring that is founded again starts empty, and above every flush that an outsider may recall.
  Flushes& flushes = context_.memory.flushes;
  xtypes::commit(flushes.due, std::max(flushes.due, (view.list->founded - 1) << 32));

  if (old.list && view.range == old.range && view.kept == old.kept) return;
  is_settling_ = true;
  has_garbage_ |= !old.list || (old.kept && !(view.kept && view.kept->contains(*old.kept)));
  cursor_ = 0;
  if (chore_ != Chore::kNone && chore_ != Chore::kFlush) chore_ = Chore::kOutdated;
}

void Keeper::on_turn() {
  if (chore_ != Chore::kNone || !context_.has_come(retry_at_)) return;
  if (!is_ready() && (has_jobs() || has_parcels())) return;
  if (is_settling_) {
    chore_ = Chore::kLeap;
    return context_.host.leap();
  }
  if (!is_ready()) {
    chore_ = Chore::kFlush;
    flushing_ = context_.memory.flushes.due;
    return context_.host.flush();
  }
  if (const ring::Loss* const loss = next_loss()) return erase(Chore::kLoss, loss->range);
  const std::optional<ring::Range>& kept = context_.view.kept;
  has_garbage_ &= !kept || !kept->is_whole();
  if (has_garbage_) erase(Chore::kGarbage, kept ? *kept->rest() : ring::Range::whole());
}

void Keeper::erase(Chore chore, ring::Range range) {
  chore_ = chore;
  context_.host.erase(range, cursor_);
}

void Keeper::on_tidied(std::optional<uint64_t> cursor) {
  const Chore chore = std::exchange(chore_, Chore::kNone);
  if (!cursor) {
    retry_at_ = context_.now + kPause;
  } else if (chore == Chore::kLeap) {
    is_settling_ = false;
  } else if (chore == Chore::kFlush) {
    xtypes::commit(context_.memory.flushed, flushing_);
  } else if (chore != Chore::kOutdated) {
    cursor_ = *cursor;
    if (cursor_ == 0 && chore == Chore::kGarbage) has_garbage_ = false;
    if (cursor_ == 0 && chore == Chore::kLoss) {
      xtypes::commit(context_.memory.emptied, next_loss()->version);
    }
  }
}

}  // namespace replicator
