#include "xseg/admin/verify.hpp"

#include <map>
#include <set>

#include <fmt/format.h>

#include "xseg/admin/report.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/routes.hpp"
#include "xseg/tables.hpp"
#include "xseg/transport/pool.hpp"

namespace xseg {
namespace {

using namespace std::chrono_literals;

// Longer than a peer can be silent before it counts as stalled.
constexpr auto kStuckSlotTimeout = 4s;

using Faults = std::set<std::string>;

std::string port_of(Control& control, RunId run) { return quoted_name(control[control[run].port]); }

// The other checks follow the ids and offsets in these records, so this one runs first.
void check_tables(Control& control, const Transport& transport, Faults& faults) {
  std::set<RunId> runs;
  std::map<size_t, size_t> extents;
  const auto claim = [&](Offset start, size_t bytes) {
    if (!transport.contains(start, bytes) ||
        !extents.emplace(raw(start) * kLineBytes, bytes).second) {
      faults.insert("a pool or a lane lies outside the transport file, or on another");
    }
  };
  for_each_run(control, [&](RunId id, const RunRecord& run, RunState state) {
    runs.insert(id);
    const auto workers = workers_of(control, run);
    if (state.phase > RunPhase::kDead || raw(run.port) >= limits::kPorts ||
        !control[run.port].in_use || workers.empty() ||
        std::ranges::any_of(workers, [&](auto& each) { return each.run != id; })) {
      faults.insert(fmt::format("the record of run {} is damaged", raw(id)));
    } else if (run.pools != Offset::kNone) {
      claim(run.pools, pools_bytes(run));
    }
  });
  for_each_lane_group(control, [&](const LaneGroup&, LaneGroupEnds ends) {
    if (!runs.contains(ends.from) || !runs.contains(ends.to)) {
      faults.insert("a lane group names a run that does not exist");
    } else {
      claim(ends.lanes, lanes_bytes(control[ends.from], control[ends.to]));
    }
  });
  size_t end = 0;
  for (const auto& [start, bytes] : extents) {
    if (start < std::exchange(end, start + bytes)) faults.insert("two pools or lanes overlap");
  }
  const Routes routes(control);
  for_each_port(control, [&](PortId id, const PortRecord& port) {
    const std::vector<PortId> ports = routes.downstream_of(id);
    if (ports.size() == limits::kPorts || (!ports.empty() && !control[ports.front()].in_use)) {
      faults.insert(fmt::format("the route of {} leads nowhere", quoted_name(port)));
    }
  });
}

// Only a pool's own thread knows its free lists. An announcement makes it audit them.
void check_pools(const Segment& segment, Faults& faults) {
  Control& control = segment.control();
  segment.announce();
  const uint64_t asked = control.routes.changes;
  for_each_run(control, [&](RunId id, const RunRecord& run, RunState state) {
    for (const WorkerRecord& worker : workers_of(control, run)) {
      if (worker.pool == Offset::kNone) continue;
      retry_for(kStuckSlotTimeout, [&] {
        return worker.changes_seen >= asked || worker.is_parked() ||
               state_of(segment, id) != PortState::kServing;
      });
      if (worker.pool_faults != 0 && run.state.load().serial == state.serial) {
        faults.insert(fmt::format("the pool of {} has lost track of {} slots or buffer units",
                                  port_of(control, id), worker.pool_faults.load()));
      }
    }
  });
}

using SlotSnapshots = std::map<Offset, SlotSnapshot>;

SlotSnapshots snapshot_slots(const Segment& segment, const Transport& transport) {
  SlotSnapshots slots;
  scan_slots(segment, transport, [&](Offset at, const auto& slot, uint32_t) { slots[at] = slot; });
  return slots;
}

// The slots must all have been in use at the same time.
void check_buffers(Control& control, const SlotSnapshots& slots, Faults& faults) {
  std::multimap<Offset, const SlotSnapshot*> buffers;
  for (const auto& [slot, seen] : slots) {
    if (seen.buffer != Offset::kNone) buffers.emplace(seen.buffer, &seen);
  }
  size_t end = 0;
  for (const auto& [start, seen] : buffers) {
    if (!Pool::has_buffer(control[seen->origin], start, seen->room) ||
        raw(start) * kLineBytes < end) {
      faults.insert(fmt::format("a buffer of {} lies outside its pool, or on another",
                                port_of(control, control[seen->origin].run)));
    }
    end = raw(start) * kLineBytes + seen->room;
  }
}

// Returns the faults among slots that have not moved since the first scan.
Faults faults_of_stuck_slots(const Segment& segment, const SlotSnapshots& stuck) {
  Control& control = segment.control();
  bool is_any_waited_for = false;
  for_each_run(control, [&](RunId id, const RunRecord&, RunState) {
    is_any_waited_for |= state_of(segment, id) == PortState::kStalled;
  });
  std::map<std::string, size_t> counts;
  std::map<WorkerId, size_t> taken;
  for (const auto& [slot, seen] : stuck) {
    const WorkerId holder = seen.state.holder;
    const std::string of = "of " + port_of(control, control[seen.origin].run);
    if (raw(holder) >= limits::kWorkers || seen.state.phase > Phase::kAnswered) {
      ++counts[of + " damaged"];
      continue;
    }
    const PortState state = state_of(segment, control[holder].run);
    const std::string with = port_of(control, control[holder].run);
    if (is_any_waited_for || state == PortState::kStarting) continue;
    if (state == PortState::kDead) {
      ++counts[fmt::format("{} left with the dead {}, which `xseg recover` reclaims", of, with)];
    } else if (control[holder].is_parked() ||
               (seen.state.phase == Phase::kTaken ? ++taken[holder] > control[holder].holding
                                                  : control[holder].holding == 0)) {
      ++counts[fmt::format("{} given to {}, which knows nothing of it", of, with)];
    }
  }
  Faults faults;
  for (const auto& [what, count] : counts) {
    faults.insert(fmt::format("{} slot{} {}", count, count == 1 ? "" : "s", what));
  }
  return faults;
}

}  // namespace

VerifyReport verify(const Segment& segment) {
  Control& control = segment.control();
  const Transport transport(segment);
  VerifyReport report;
  Faults faults;
  // This takes no lock, because a stopped process may hold it. So a change that is under way can
  // briefly look like a fault.
  const bool has_sound_tables = retry_for(200ms, [&] {
    faults.clear();
    check_tables(control, transport, faults);
    return faults.empty();
  });
  if (has_sound_tables) {
    check_pools(segment, faults);
    for_each_run(control, [&](RunId, const RunRecord& run, RunState) {
      report.slots += run.pools == Offset::kNone ? 0 : run.profile.threads * limits::kPoolSlots;
    });
    SlotSnapshots stuck = snapshot_slots(segment, transport);
    report.slots_in_use = stuck.size();
    for (const auto& [slot, seen] : stuck) {
      report.buffer_bytes_in_use += seen.buffer == Offset::kNone ? 0 : seen.room;
    }
    Faults of_slots;
    retry_for(segment.directory().in_use() ? kStuckSlotTimeout : 0s, [&] {
      const SlotSnapshots again = snapshot_slots(segment, transport);
      std::erase_if(stuck, [&](const auto& entry) {
        return !again.contains(entry.first) || again.at(entry.first) != entry.second;
      });
      of_slots = faults_of_stuck_slots(segment, stuck);
      check_buffers(control, stuck, of_slots);
      return of_slots.empty();
    });
    faults.merge(of_slots);
  }
  report.faults.assign(faults.begin(), faults.end());
  return report;
}

}  // namespace xseg
