#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "peers/scriptd/strand.hpp"
#include "xseg/loop.hpp"

namespace scriptd {

// A thread that runs steps for an event loop, in order, and wakes the loop after each.
class StepThread {
 public:
  // The new thread first calls `place_thread`.
  StepThread(xseg::Loop& loop, const std::function<void()>& place_thread);

  // Queues a step, which must stay alive until `take_finished` has returned it.
  void post(Step& step);
  // Whether any posted step has not yet been returned by `take_finished`.
  bool has_steps() const { return posted_ != 0; }
  std::vector<Step*> take_finished();

 private:
  void run(const std::stop_token& stop);

  xseg::Loop& loop_;
  size_t posted_ = 0;
  std::mutex mutex_;
  std::condition_variable_any has_work_;
  std::deque<Step*> waiting_;
  std::vector<Step*> finished_;
  std::jthread thread_;  // On destruction, it finishes the step that it is running.
};

}  // namespace scriptd
