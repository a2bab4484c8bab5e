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

  void post(Step& step);
  // Whether it has steps that `take_finished` has yet to give.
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
