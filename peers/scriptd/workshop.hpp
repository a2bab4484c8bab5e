#pragma once

#include "peers/scriptd/counters.hpp"
#include "peers/scriptd/lines.hpp"
#include "peers/scriptd/replies.hpp"
#include "peers/scriptd/step_scheduler.hpp"
#include "xseg/loop.hpp"

namespace scriptd {

using xtypes::Xjob;

// What the jobs of one thread share.
class Workshop {
 public:
  Workshop(xseg::Loop& its_loop, const Budget& its_budget,
           const std::function<void()>& place_thread)
      : loop(its_loop), budget(its_budget), replies(loop) {
    steps.emplace(loop, place_thread);
  }
  Workshop(const Workshop&) = delete;
  Workshop& operator=(const Workshop&) = delete;

  xseg::KeyHash hash(std::string_view key) const { return loop.binding().segment().hash(key); }
  void count(Counter counter) const { loop.counters().add(counter); }
  // What any command on that key needs.
  uint32_t options_for(std::string_view key) const {
    return library.is_object(key) ? xseg::kStrong : 0U;
  }

  // Sends a command, with the room that its reply takes. The value is good until the job next
  // waits.
  Xjob<xseg::Result> ask(xseg::Command command);
  // Puts the one call of `fresh` in the line of its object, or ends it if it has an error already.
  void line_up(Tasks& fresh);
  // Ends a call, for its client or for the script that made it.
  void end(Task& task);

  xseg::Loop& loop;
  const Budget& budget;
  Library library;
  std::optional<StepScheduler> steps;  // Its threads end before the jobs are destroyed.
  Replies replies;
  Lines lines;
  Conversations conversations{loop.endpoint(), loop.scheduler()};
  xseg::Seconds next_refusal_warning = 0;

 private:
  uint64_t last_lone_ = 0;
  std::array<uint32_t, 1024> rooms_{};  // What values of late took, by their keys' hashes.
};

}  // namespace scriptd
