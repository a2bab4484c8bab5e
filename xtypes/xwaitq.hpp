#pragma once

#include "xtypes/xjob.hpp"

namespace xtypes {

// A job that waits in an Xwaitq.
class Waiter : public ListHook<Waiter> {
 protected:
  explicit Waiter(IntrusiveList<Waiter>& queue) : queue_(queue) {}
  ~Waiter() = default;

  void park(std::coroutine_handle<> job) {
    job_ = job;
    queue_.push_back(*this);
  }

 private:
  // Owns and resumes one thread's jobs. Jobs belong to the process, so a restart begins with none.
  friend class Xscheduler;

  virtual bool can_resume() const = 0;

  IntrusiveList<Waiter>& queue_;
  std::coroutine_handle<> job_;
};

// One thread's jobs. They belong to the process, and a restart begins with none.
class Xscheduler {
 public:
  Xscheduler() = default;
  Xscheduler(const Xscheduler&) = delete;
  Xscheduler& operator=(const Xscheduler&) = delete;
  ~Xscheduler() { abandon(); }

  // Takes ownership of a job, and keeps it until it is done.
  void adopt(Xjob<> job) {
    if (!job.handle_.done()) jobs_.push_back(std::exchange(job.handle_, nullptr).promise());
  }
  bool is_idle() const { return jobs_.empty(); }

  // Resumes the jobs whose queues were signalled and whose conditions hold, until there are none.
  // Returns whether it resumed any.
  bool run() {
    bool has_run = false;
    while (!signalled_.empty()) {
      Waiter& waiter = signalled_.front();
      signalled_.pop_front();
      if (waiter.can_resume()) {
        has_run = true;
        waiter.job_.resume();
      } else {
        waiter.queue_.push_back(waiter);
      }
    }
    return has_run;
  }

  // Destroys the unfinished jobs. Call it while everything that they refer to still exists.
  void abandon() {
    while (!jobs_.empty()) jobs_.front().self.destroy();
  }

 private:
  // A condition variable for jobs. It must outlive the jobs that wait in it.
  //
  // Invariants:
  //  1. A job resumes only straight after its condition was found true, so the condition still
  //     holds.
  //  2. `signal` runs no job. So any code may call it, even in the middle of a change.
  friend class Xwaitq;

  IntrusiveList<JobState> jobs_;
  IntrusiveList<Waiter> signalled_;
};

// Parks jobs until their conditions hold. It outlives them.
//
// Invariants:
//  1. A job goes on only straight after its condition was found true, so it still is.
//  2. `signal` runs no job. So any code may call it, whatever it is in the middle of.
class Xwaitq {
 public:
  template <typename Condition>
  class Until final : public Waiter {
   public:
    Until(IntrusiveList<Waiter>& queue, Condition condition)
        : Waiter(queue), condition_(condition) {}

    bool await_ready() const { return condition_(); }
    void await_suspend(std::coroutine_handle<> job) { park(job); }
    void await_resume() const {}

   private:
    bool can_resume() const override { return condition_(); }

    Condition condition_;
  };

  explicit Xwaitq(Xscheduler& scheduler) : scheduler_(scheduler) {}

  // Returns an awaitable that resumes a job once `condition()` is true.
  template <typename Condition>
  Until<Condition> until(Condition condition) {
    return {waiters_, condition};
  }
  // Call this when a condition may have become true. The scheduler's next `run` tests each waiting
  // job's condition, oldest first.
  void signal() { scheduler_.signalled_.splice(scheduler_.signalled_.end(), waiters_); }
  bool has_waiters() const { return !waiters_.empty(); }

 private:
  Xscheduler& scheduler_;
  IntrusiveList<Waiter> waiters_;
};

}  // namespace xtypes
