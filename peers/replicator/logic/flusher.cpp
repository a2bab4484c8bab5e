#include "peers/replicator/logic/flusher.hpp"

namespace replicator {

void Flusher::take(Job& job) {
  job.deadline = context_.now + context_.settings.patience;
  jobs_.push_back(&job);
}

void Flusher::on_turn() {
  while (!jobs_.empty()) {
    if (context_.has_come(jobs_.front()->deadline)) {
      end(is_numbered_ ? Verdict::kOutcomeUnknown : Verdict::kUnavailable);
    } else if (!roll_call_.carry_on()) {
      return;
    } else if (is_numbered_) {
      end(Verdict::kServed);
    } else {
      number(*jobs_.front());
    }
  }
}

void Flusher::number(const Job& job) {
  Flushes& flushes = context_.memory.flushes;
  const uint64_t next = std::max(flushes.due, flushes.plan.number) + 1;
  if (job.flush_at != xseg::kNever) xtypes::commit(flushes.plan.at, job.flush_at);
  xtypes::commit(job.flush_at != xseg::kNever ? flushes.plan.number : flushes.due, next);
  is_numbered_ = true;
  roll_call_.reset();
}

void Flusher::end(Verdict verdict) {
  context_.host.answer(*jobs_.front(), verdict);
  jobs_.pop_front();
  is_numbered_ = false;
  roll_call_.reset();
}

}  // namespace replicator
