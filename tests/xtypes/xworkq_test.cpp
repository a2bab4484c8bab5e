#include "xtypes/xworkq.hpp"

#include <deque>
#include <vector>

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

namespace xtypes {
namespace {

struct Task {
  bool conflicts_with(const Task& other) const {
    return key == other.key && span.begin < other.span.end && other.span.begin < span.end;
  }

  uint64_t key;
  Span span;
  bool is_running = false;
  bool may_end = false;
  bool has_ended = false;
};

Xjob<> run_task(Xworkq& queue, Xwaitq& endings, Task& task) {
  Xworkq::Turn turn(queue, task.key, task.span);
  co_await turn.comes();
  task.is_running = true;
  const auto may_end = [&task] { return task.may_end; };
  co_await endings.until(may_end);
  task.is_running = false;
  task.has_ended = true;
}

RC_GTEST_PROP(Xworkq, RunsAJobExactlyWhenNoEarlierOneIsInItsWay,
              (const std::vector<uint32_t>& steps)) {
  std::deque<Task> tasks;
  Xscheduler scheduler;
  Xworkq queue(scheduler);
  Xwaitq endings(scheduler);
  bool agrees = true;
  for (const uint32_t step : steps) {
    const uint64_t begin = step / 7 % 5;
    const Task fresh{step / 3 % 2,
                     step % 11 == 0 ? Span{} : Span{begin, begin + 1 + step / 35 % 3}};
    const auto is_in_the_way = [](const Task& earlier, const Task& later) {
      return !earlier.has_ended && earlier.conflicts_with(later);
    };
    agrees &= queue.is_busy(fresh.key, fresh.span) ==
              std::ranges::any_of(tasks, [&](auto& other) { return is_in_the_way(other, fresh); });
    if (tasks.empty() || step % 5 < 3) {
      scheduler.adopt(run_task(queue, endings, tasks.emplace_back(fresh)));
    } else {
      tasks[step / 5 % tasks.size()].may_end = true;
      endings.signal();
    }
    scheduler.run();
    for (auto task = tasks.begin(); task != tasks.end(); ++task) {
      const bool is_free = std::none_of(tasks.begin(), task,
                                        [&](auto& other) { return is_in_the_way(other, *task); });
      agrees &= task->is_running == (is_free && !task->may_end) &&
                task->has_ended == (is_free && task->may_end);
    }
  }
  agrees &= scheduler.is_idle() == std::ranges::all_of(tasks, &Task::has_ended);
  scheduler.abandon();
  RC_ASSERT(agrees);
  RC_ASSERT(!queue.is_busy(0) && !queue.is_busy(1));
}

Xjob<> take_space(Xwaitq& has_space, unsigned& space, unsigned wanted, size_t id,
                  std::vector<size_t>& served) {
  const auto fits = [&space, wanted] { return space >= wanted; };
  co_await has_space.until(fits);
  space -= wanted;
  served.push_back(id);
}

RC_GTEST_PROP(Xwaitq, WakesTheJobsWhoseConditionsHoldOldestFirst,
              (const std::vector<uint8_t>& steps)) {
  Xscheduler scheduler;
  Xwaitq has_space(scheduler);
  unsigned space = 0;
  unsigned model_space = 0;
  std::vector<size_t> served;
  std::vector<size_t> model_served;
  std::vector<std::pair<size_t, unsigned>> model_waiting;
  bool signal_ran_a_job = false;
  for (size_t id = 0; id < steps.size(); ++id) {
    const unsigned amount = steps[id] / 2U % 8;
    if (steps[id] % 2 == 0) {
      scheduler.adopt(take_space(has_space, space, amount, id, served));
      model_waiting.emplace_back(id, amount);
    } else {
      space += amount;
      model_space += amount;
      has_space.signal();
      signal_ran_a_job |= served != model_served;
    }
    scheduler.run();
    std::erase_if(model_waiting, [&](const std::pair<size_t, unsigned>& waiter) {
      if (waiter.second > model_space) return false;
      model_space -= waiter.second;
      model_served.push_back(waiter.first);
      return true;
    });
  }
  const bool has_waiters = has_space.has_waiters();
  scheduler.abandon();
  RC_ASSERT(served == model_served);
  RC_ASSERT(has_waiters == !model_waiting.empty());
  RC_ASSERT(!signal_ran_a_job);
}

}  // namespace
}  // namespace xtypes
