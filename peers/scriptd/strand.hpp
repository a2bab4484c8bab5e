#pragma once

#include <coroutine>
#include <cstdint>

#include "xtypes/intrusive_list.hpp"

namespace scriptd {

class Strand;

// Work that may take any time, such as running Lua, and the job that waits for it.
class Step : public xtypes::ListHook<Step> {
 public:
  // Does the work, on any thread. `now_ns` is the segment's time.
  virtual void work(int64_t now_ns) = 0;

  Strand& strand;
  const bool is_slice;  // It continues an execution that has used up a time slice.
  std::coroutine_handle<> job;
  bool was_slow = false;

 protected:
  Step(Strand& its_strand, bool continues_run) : strand(its_strand), is_slice(continues_run) {}
  ~Step() = default;
};

// The steps that use one Lua state, and so must run one at a time. Only the thread that is running
// the event loop may use it.
//
// Ordinary steps run in order, and so do slices. Ordinary steps go first, up to a limit, so a short
// call waits for one slice however many long calls there are.
class Strand : public xtypes::ListHook<Strand> {
 public:
  bool is_running() const { return is_running_; }
  bool is_ready() const { return !is_running_ && !(steps_.empty() && slices_.empty()); }
  // Whether its last ordinary step was slow.
  bool was_slow() const { return was_slow_; }

  void add(Step& step) { (step.is_slice ? slices_ : steps_).push_back(step); }
  // Removes and returns the step to run next. The strand must be ready.
  Step& take_next() {
    const bool is_slice_due = steps_.empty() || steps_since_slice_ >= kStepsBetweenSlices;
    Step& step = (is_slice_due && !slices_.empty() ? slices_ : steps_).front();
    step.unlink();
    return step;
  }
  void begin_step() { is_running_ = true; }
  void end_step(const Step& step) {
    is_running_ = false;
    steps_since_slice_ = step.is_slice ? 0 : steps_since_slice_ + 1;
    if (!step.is_slice) was_slow_ = step.was_slow;
  }

  bool serves_hooks = false;

 private:
  static constexpr size_t kStepsBetweenSlices = 256;

  xtypes::IntrusiveList<Step> steps_;
  xtypes::IntrusiveList<Step> slices_;
  size_t steps_since_slice_ = 0;
  bool is_running_ = false;
  bool was_slow_ = false;
};

}  // namespace scriptd
