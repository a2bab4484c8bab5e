#pragma once

#include "peers/scriptd/standby.hpp"
#include "peers/scriptd/step_thread.hpp"

namespace scriptd {

// Runs all work whose duration a script decides, so that it never holds up the event loop:
// `co_await steps.run(strand, [&](int64_t now_ns) { ... })`.
//
// A step runs on the loop's thread, under the Standby's watch. It goes to a StepThread instead
// while the standby has the loop, or if it is likely to be slow and the worker is idle. Hooks have
// a worker of their own, so that a command with a hook does not wait for a call.
//
// The loop may run while a step does. So a step may use only its strand's Lua state, and what
// belongs to the job that waits for it.
class StepScheduler {
 public:
  // Where a step goes among those of its strand.
  enum class Order : uint8_t {
    kInOrder,
    kSlice,   // It continues a run that has used up a time slice.
    kAtOnce,  // If the scheduler is running its job and has time left. Otherwise in order.
  };

  template <typename Work>
  class [[nodiscard]] Awaited final : public Step {
   public:
    Awaited(StepScheduler& steps, Strand& its_strand, Order order, Work work)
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

  class [[nodiscard]] Turn : public xtypes::ListHook<Turn> {
   public:
    explicit Turn(StepScheduler& steps) : steps_(steps) {}

    static bool await_ready() { return false; }
    void await_suspend(std::coroutine_handle<> job) {
      job_ = job;
      steps_.waiting_for_turn_.push_back(*this);
    }
    void await_resume() const {}

   private:
    friend class StepScheduler;

    StepScheduler& steps_;
    std::coroutine_handle<> job_;
  };

  // Each of its threads first calls `place_thread`. Destroy it before the jobs that wait for it.
  StepScheduler(xseg::Loop& loop, const std::function<void()>& place_thread)
      : loop_(loop),
        standby_(loop, place_thread),
        for_calls_(loop, place_thread),
        for_hooks_(loop, place_thread) {}

  template <typename Work>
  Awaited<Work> run(Strand& strand, Work work, Order order = Order::kInOrder) {
    return {*this, strand, order, work};
  }
  // For `co_await`. The scheduler resumes the job, whose kAtOnce steps then need not be queued.
  Turn turn() { return Turn(*this); }

  // Starts steps for a short while, and resumes the jobs of those that have finished. Call it only
  // from the peer's `on_turn`, which the standby may call again before this returns.
  void on_turn();
  bool wants_a_turn() const { return !ready_.empty() || !waiting_for_turn_.empty(); }
  // Whether it has had unfinished steps at the end of every turn for a few milliseconds.
  bool is_behind() const;

 private:
  void schedule(Strand& strand) {
    if (strand.is_ready() && !strand.is_linked()) ready_.push_back(strand);
  }
  StepThread& worker_for(const Strand& strand) {
    return strand.serves_hooks ? for_hooks_ : for_calls_;
  }
  void start_steps();
  bool has_time() const { return now_ns_ < turn_ends_ns_; }
  bool try_to_run_here(Step& step);

  xseg::Loop& loop_;
  xtypes::IntrusiveList<Strand> ready_;
  xtypes::IntrusiveList<Turn> waiting_for_turn_;
  int64_t now_ns_ = 0;  // As of a few steps ago.
  unsigned steps_ = 0;
  int64_t turn_ends_ns_ = 0;  // Zero outside `start_steps`.
  int64_t busy_since_ns_ = INT64_MAX;
  Standby standby_;
  StepThread for_calls_;
  StepThread for_hooks_;
};

}  // namespace scriptd
