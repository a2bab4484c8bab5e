#include "xtypes/xworkq.hpp"

#include <deque>
#include <vector>

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

namespace xtypes {
namespace {

struct Errand {
  bool conflicts_with(const Errand& other) const {
    return key == other.key && span.begin < other.span.end && other.span.begin < span.end;
  }

  uint64_t key;
  Span span;
  bool is_running = false;
  bool may_end = false;
  bool has_ended = false;
};

Xjob<> run_errand(Xworkq& queue, Xwaitq& endings, Errand& errand) {
  Xworkq::Turn turn(queue, errand.key, errand.span);
  co_await turn.comes();
  errand.is_running = true;
  const auto may_end = [&errand] { return errand.may_end; };
  co_await endings.until(may_end);
  errand.is_running = false;
  errand.has_ended = true;
}

RC_GTEST_PROP(Xworkq, RunsAJobExactlyWhenNoEarlierOneIsInItsWay,
              (const std::vector<uint32_t>& steps)) {
  std::deque<Errand> errands;
  Xscheduler scheduler;
  Xworkq queue(scheduler);
  Xwaitq endings(scheduler);
  bool agrees = true;
  for (const uint32_t step : steps) {
    const uint64_t begin = step / 7 % 5;
    const Errand fresh{step / 3 % 2,
                       step % 11 == 0 ? Span{} : Span{begin, begin + 1 + step / 35 % 3}};
    const auto is_in_the_way = [](const Errand& earlier, const Errand& later) {
      return !earlier.has_ended && earlier.conflicts_with(later);
    };
    agrees &=
        queue.is_busy(fresh.key, fresh.span) ==
        std::ranges::any_of(errands, [&](auto& other) { return is_in_the_way(other, fresh); });
    if (errands.empty() || step % 5 < 3) {
      scheduler.adopt(run_errand(queue, endings, errands.emplace_back(fresh)));
    } else {
      errands[step / 5 % errands.size()].may_end = true;
      endings.signal();
    }
    scheduler.run();
    for (auto errand = errands.begin(); errand != errands.end(); ++errand) {
      const bool is_free = std::none_of(errands.begin(), errand,
                                        [&](auto& other) { return is_in_the_way(other, *errand); });
      agrees &= errand->is_running == (is_free && !errand->may_end) &&
                errand->has_ended == (is_free && errand->may_end);
    }
  }
  agrees &= scheduler.is_idle() == std::ranges::all_of(errands, &Errand::has_ended);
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
