#pragma once

#include "peers/common/acl/rights_table.hpp"
#include "peers/scriptd/counters.hpp"
#include "peers/scriptd/reply_table.hpp"
#include "peers/scriptd/step_scheduler.hpp"
#include "peers/scriptd/task.hpp"
#include "xseg/loop.hpp"

namespace scriptd {

using xtypes::Xjob;

// The state that the jobs of one event loop share. Only the thread that runs the loop may use it.
class ThreadContext {
 public:
  // The loop and the budget must outlive it. Each thread that it starts first calls `place_thread`.
  ThreadContext(xseg::Loop& its_loop, const Budget& its_budget,
                const std::function<void()>& place_thread)
      : loop(its_loop), budget(its_budget), steps(std::in_place, loop, place_thread) {}

  void count(Counter counter) const { loop.counters().add(counter); }
  // The options that any command on this key needs: a Lua object is always strongly consistent.
  uint32_t options_for(std::string_view key) const {
    return scripts.is_object(key) ? xseg::kStrong : 0U;
  }

  // Sends a command downstream, with as much room as the key's value recently took. The result's
  // value is valid until the job next waits.
  Xjob<xseg::Result> ask(xseg::Command command);
  // Returns the id of the queue for a call. A call with no Lua object gets a queue of its own.
  uint64_t queue_for(const Call& call);
  // Moves the one call in `fresh` to the queue of its Lua object. A call that has an error already,
  // or whose login lacks the right to its object, is finished instead.
  void enqueue(Tasks& fresh);
  // Gives a call's outcome to its client, or to the script that made the call.
  void end(Task& task);
  // Keeps calls that wait for slow Lua from using up their senders' slots and buffers, which
  // ordinary keys need too. Call it at the end of each round.
  //
  // When a sender runs short, its waiting calls are answered with tickets: see ReplyTable::defer.
  // They keep their places in their queues. The sender asks again, but serves its other clients
  // first.
  void defer_waiting_calls();

  xseg::Loop& loop;
  const Budget& budget;
  ScriptRegistry scripts;
  std::optional<StepScheduler>
      steps;  // Reset it, to end its threads, before the jobs are destroyed.
  ReplyTable replies{loop};
  // A queue of calls for each Lua object and depth of nesting, which one job serves. A call waits
  // only for calls of a greater depth, so there is no deadlock.
  xtypes::RecycledMap<uint64_t, Tasks> queues;
  std::vector<uint64_t> new_queues;  // The ids of the queues that have no job yet.
  ConnectionTable connections{loop.endpoint(), loop.scheduler()};
  acl::RightsReader rights{loop.binding()};
  xseg::Seconds next_refusal_warning = 0;

 private:
  uint64_t last_private_queue_ = 0;
  int64_t next_deferral_ns_ = 0;
  std::array<uint32_t, 1024> rooms_{};  // The room to offer for a value, by its key's hash.
};

}  // namespace scriptd
