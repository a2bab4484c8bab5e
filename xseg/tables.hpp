#pragma once

// Look-ups in the control file. Any thread may call these without a lock. A record that it finds
// can be freed at any time, unless the thread holds the table lock or has not left a lane group
// that refers to the record. See the invariants in layout/control.hpp.

#include <span>

#include "xseg/layout/control.hpp"
#include "xseg/os/error.hpp"

namespace xseg {

// Returns the port of this name, or kNone.
PortId find_port(const Control& control, std::string_view name);
// Returns the port of this name. If there is none, throws Error, which lists the ports.
PortId port_named(const Control& control, std::string_view name);
// Returns the live run that a port's requests go to, or kNone. `port` may be kNone.
RunId live_run_of(const Control& control, PortId port);
// Returns a port's name in quotes, for a message.
inline std::string quoted_name(const PortRecord& port) { return quoted(port.name.view()); }
// Returns the lane group from one run to another, or null.
LaneGroup* find_lane_group(Control& control, RunId from, RunId to);

// Returns the records of a run's threads.
std::span<WorkerRecord> workers_of(Control& control, const RunRecord& run);
// Returns a mask with one bit for each of a run's threads.
inline uint64_t threads_of(const RunRecord& run) {
  return run.profile.threads >= 64 ? UINT64_MAX : (uint64_t{1} << run.profile.threads) - 1;
}

// Returns whether a thread of one run ever sends to a thread of another. With kBySender, thread n
// sends to thread n, and runs with too few threads for that are spread by their workers' numbers.
inline bool is_lane_used(const RunRecord& from, unsigned sender, const RunRecord& to,
                         unsigned receiver) {
  const unsigned first = from.profile.threads < to.profile.threads ? raw(from.first_worker) : 0U;
  return to.profile.lane_choice != LaneChoice::kBySender ||
         (first + sender) % to.profile.threads == receiver;
}

// Calls `visit(PortId, PortRecord&)` for each port.
template <typename ControlType, typename Visit>
void for_each_port(ControlType& control, Visit visit) {
  for (size_t i = 0; i < limits::kPorts; ++i) {
    if (control.ports[i].in_use) visit(static_cast<PortId>(i), control.ports[i]);
  }
}

// Calls `visit(RunId, RunRecord&, RunState)` for each run, live or dead.
template <typename Visit>
void for_each_run(Control& control, Visit visit) {
  for (size_t i = 0; i < limits::kRuns; ++i) {
    const RunState state = control.runs[i].state;
    if (state.phase != RunPhase::kFree) visit(static_cast<RunId>(i), control.runs[i], state);
  }
}

// Calls `visit(LaneGroup&, LaneGroupEnds)` for each lane group.
template <typename Visit>
void for_each_lane_group(Control& control, Visit visit) {
  for (LaneGroup& group : control.lane_groups) {
    if (const LaneGroupEnds ends = group.ends; ends.in_use()) visit(group, ends);
  }
}

// Returns whether a lane group still has these ends, and this thread's bit in `marks` is clear.
// Only this thread sets that bit, so after a true result the group cannot be freed until it does.
inline bool is_held(const LaneGroup& group, LaneGroupEnds ends, const std::atomic<uint64_t>& marks,
                    unsigned thread) {
  return (marks >> thread & 1) == 0 && group.ends.load() == ends;
}

}  // namespace xseg
