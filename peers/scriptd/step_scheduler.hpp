#pragma once

#include "peers/scriptd/standby_thread.hpp"
#include "peers/scriptd/step_thread.hpp"

namespace scriptd {

// Runs all work whose duration a script decides, so that such work never stalls the event loop:
// `co_await steps.run(strand, [&](int64_t now_ns) { ... })`.
//
// A step normally runs on the loop's thread, and the StandbyThread takes over the loop if the step
// is slow. A step goes to a StepThread instead while the standby has the loop, or if it is likely
// to be slow and that thread is idle. Hooks have a StepThread of their own, so that a command with
// a hook does not wait for a call.
//
// The loop may run while a step does. So a step may use only its strand's Lua state, and what
// belongs to the job that waits for it.
class StepScheduler {
 public:
  // Where a step goes among those of its strand.
  enum class Order : uint8_t {
    kInOrder,
    kSlice,   // It continues an execution that has used up a time slice.
    kAtOnce,  // Now, if the scheduler has resumed the job and has time left. Otherwise in order.
  };

  // What `run` returns.
  template <typename Work>
  class [[nodiscard]] Awaiter final : public Step {
   public:
    Awaiter(StepScheduler& steps, Strand& its_strand, Order order, Work work)
        : Step(its_strand, order == Order::kSlice),
          steps_(steps),
          is_at_once_(order == Order::kAtOnce),
          work_(work) {}

    bool await_ready() { return is_at_once_ && steps_.try_to_run_here(*this); }
    void await_suspend(std::coroutine_handle<> waiter) {
      job = waiter;
      strand.add(*this);
      steps_.schedule(strand);
    }
    void await_resume() const {}

   private:
    void work(int64_t now_ns) override { work_(now_ns); }

    StepScheduler& steps_;
    bool is_at_once_;
    Work work_;
  };

  // What `next_round` returns.
  struct [[nodiscard]] NextRound : xtypes::ListHook<NextRound> {
    explicit NextRound(StepScheduler& its_steps) : steps(its_steps) {}

    static bool await_ready() { return false; }
    void await_suspend(std::coroutine_handle<> waiter) {
      job = waiter;
      steps.waiting_for_round_.push_back(*this);
    }
    void await_resume() const {}

    StepScheduler& steps;
    std::coroutine_handle<> job;
  };

  // Each of its threads first calls `place_thread`. Destroy the scheduler before the jobs that wait
  // for it.
  StepScheduler(xseg::Loop& loop, const std::function<void()>& place_thread)
      : loop_(loop),
        standby_(loop, place_thread),
        for_calls_(loop, place_thread),
        for_hooks_(loop, place_thread) {}

  template <typename Work>
  Awaiter<Work> run(Strand& strand, Work work, Order order = Order::kInOrder) {
    return {*this, strand, order, work};
  }
  // For `co_await`: waits until the scheduler resumes the job, in `on_turn`. The job's kAtOnce
  // steps then need not be queued.
  NextRound next_round() { return NextRound(*this); }

  // Starts steps for a short while, and resumes the jobs of those that have finished. Call it only
  // from the peer's `on_turn`, which the standby may call again before this returns.
  void on_turn();
  bool needs_round() const { return !ready_.empty() || !waiting_for_round_.empty(); }
  // Whether there have been unfinished steps at the end of every round for a few milliseconds.
  bool is_behind() const;

 private:
  void schedule(Strand& strand) {
    if (strand.is_ready() && !strand.is_linked()) ready_.push_back(strand);
  }
  StepThread& worker_for(const Strand& strand) {
    return strand.serves_hooks ? for_hooks_ : for_calls_;
  }
  void start_steps();
  bool has_time() const { return now_ns_ < round_ends_ns_; }
  // Runs the step on this thread and returns true, unless it has to wait or go to a StepThread.
  bool try_to_run_here(Step& step);

  xseg::Loop& loop_;
  xtypes::IntrusiveList<Strand> ready_;
  xtypes::IntrusiveList<NextRound> waiting_for_round_;
  int64_t now_ns_ = 0;  // The clock is read only every few steps.
  unsigned steps_ = 0;
  int64_t round_ends_ns_ = 0;  // Zero outside `start_steps`.
  int64_t busy_since_ns_ = INT64_MAX;
  StandbyThread standby_;
  StepThread for_calls_;
  StepThread for_hooks_;
};

}  // namespace scriptd
