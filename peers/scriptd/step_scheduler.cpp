#include "peers/scriptd/step_scheduler.hpp"

namespace scriptd {

constexpr int64_t kLongestRoundNs = 500'000;  // No step starts later than this in a round.
constexpr unsigned kStepsBetweenClockReads = 8;
constexpr int64_t kBehindAfterNs = 2'000'000;

void StepScheduler::on_turn() {
  for (StepThread* const worker : {&for_calls_, &for_hooks_}) {
    if (!worker->has_steps()) continue;
    for (Step* const step : worker->take_finished()) {
      step->strand.end_step(*step);
      schedule(step->strand);
      step->job.resume();
    }
  }
  if (needs_round()) start_steps();
  const bool is_busy =
      !ready_.empty() || standby_.has_loop() || for_calls_.has_steps() || for_hooks_.has_steps();
  busy_since_ns_ = is_busy ? std::min(busy_since_ns_, loop_.now_ns()) : INT64_MAX;
  if (is_busy && !is_behind()) loop_.wake_by(busy_since_ns_ + kBehindAfterNs);
}

bool StepScheduler::is_behind() const { return loop_.now_ns() - kBehindAfterNs >= busy_since_ns_; }

void StepScheduler::start_steps() {
  now_ns_ = loop_.binding().segment().now_ns();
  round_ends_ns_ = now_ns_ + kLongestRoundNs;
  while (!ready_.empty() && has_time()) {
    Strand& strand = ready_.front();
    ready_.pop_front();
    if (!strand.is_ready()) continue;  // The strand is running a kAtOnce step.
    Step& step = strand.take_next();
    if (try_to_run_here(step)) {
      step.job.resume();
    } else {
      strand.begin_step();
      worker_for(strand).post(step);
    }
  }
  while (!waiting_for_round_.empty()) {
    const std::coroutine_handle<> job = waiting_for_round_.front().job;
    waiting_for_round_.pop_front();
    job.resume();
  }
  round_ends_ns_ = 0;
}

bool StepScheduler::try_to_run_here(Step& step) {
  Strand& strand = step.strand;
  if (!has_time() || standby_.has_loop() || strand.is_running()) return false;
  const bool is_likely_slow = step.is_slice || strand.was_slow();
  if (is_likely_slow && !worker_for(strand).has_steps()) return false;
  const int64_t now_ns = now_ns_;
  strand.begin_step();
  standby_.leave_loop(now_ns);
  step.work(now_ns);
  step.was_slow = standby_.return_to_loop();
  strand.end_step(step);
  schedule(strand);
  if (step.was_slow || is_likely_slow) {
    round_ends_ns_ = 0;
  } else if (++steps_ % kStepsBetweenClockReads == 0) {
    now_ns_ = loop_.binding().segment().now_ns();
  }
  return true;
}

}  // namespace scriptd
