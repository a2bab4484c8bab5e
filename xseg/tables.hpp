#pragma once

// Finding things in the control file. Any thread may, without a lock. What it finds can be freed at
// any time, unless it holds the table lock or a group (see the invariants of layout/control.hpp).

#include <span>

#include "xseg/layout/control.hpp"
#include "xseg/os/error.hpp"

namespace xseg {

PortId find_port(const Control& control, std::string_view name);
// Throws Error, which lists the ports, if there is none.
PortId port_named(const Control& control, std::string_view name);
// The live run that a port's requests go to, or kNone.
RunId live_run_of(const Control& control, PortId port);
inline std::string quoted_name(const PortRecord& port) { return quoted(port.name.view()); }
LaneGroup* find_lane_group(Control& control, RunId from, RunId to);

std::span<WorkerRecord> workers_of(Control& control, const RunRecord& run);
// A bit for each of its threads.
inline uint64_t threads_of(const RunRecord& run) {
  return run.profile.threads >= 64 ? UINT64_MAX : (uint64_t{1} << run.profile.threads) - 1;
}

// Calls `visit(PortId, PortRecord&)`.
template <typename ControlType, typename Visit>
void for_each_port(ControlType& control, Visit visit) {
  for (size_t i = 0; i < limits::kPorts; ++i) {
    if (control.ports[i].in_use) visit(static_cast<PortId>(i), control.ports[i]);
  }
}

// Calls `visit(RunId, RunRecord&, RunState)` for the live and the dead.
template <typename Visit>
void for_each_run(Control& control, Visit visit) {
  for (size_t i = 0; i < limits::kRuns; ++i) {
    const RunState state = control.runs[i].state;
    if (state.phase != RunPhase::kFree) visit(static_cast<RunId>(i), control.runs[i], state);
  }
}

// Calls `visit(LaneGroup&, LaneGroupEnds)`.
template <typename Visit>
void for_each_lane_group(Control& control, Visit visit) {
  for (LaneGroup& group : control.lane_groups) {
    if (const LaneGroupEnds ends = group.ends; ends.in_use()) visit(group, ends);
  }
}

// Whether a group still has these ends, with this thread's bit of `marks` clear. Only that thread
// sets the bit, so from then on the group cannot be freed until it does.
inline bool is_held(const LaneGroup& group, LaneGroupEnds ends, const std::atomic<uint64_t>& marks,
                    unsigned thread) {
  return (marks >> thread & 1) == 0 && group.ends.load() == ends;
}

}  // namespace xseg
