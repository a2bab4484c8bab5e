#include "xseg/admin/verify.hpp"

#include <map>
#include <set>

#include <fmt/format.h>

#include "xseg/admin/report.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/routes.hpp"
#include "xseg/transport/census.hpp"

namespace xseg {
namespace {

using namespace std::chrono_literals;

// Longer than a peer can be silent before it counts as stalled.
constexpr auto kPatience = 4s;

using Faults = std::set<std::string>;

std::string port_of(Control& control, RunId run) {
  return quoted(control[control[run].port].name.view());
}

// Everything else here follows the numbers in these records, so they come first.
void check_tables(Control& control, const Transport& transport, Faults& faults) {
  std::map<size_t, size_t> extents;
  const auto claim = [&](Offset start, size_t bytes) {
    if (!transport.contains(start, bytes) ||
        !extents.emplace(raw(start) * kLineBytes, bytes).second) {
      faults.insert("a pool or a lane lies outside the transport file, or on another");
    }
  };
  for_each_run(control, [&](RunId id, const RunRecord& run, RunState state) {
    const auto workers = workers_of(control, run);
    if (state.phase > RunPhase::kDead || raw(run.port) >= limits::kPorts ||
        !control[run.port].in_use || workers.empty() ||
        std::any_of(workers.begin(), workers.end(), [&](auto& each) { return each.run != id; })) {
      faults.insert(fmt::format("the record of run {} is damaged", raw(id)));
    } else if (run.pools != Offset::kNone) {
      claim(run.pools, pools_bytes(run));
    }
  });
  for_each_link(control, [&](const LinkRecord&, LinkEnds ends) {
    const auto exists = [&](RunId run) {
      return raw(run) < limits::kRuns && control[run].state.load().phase != RunPhase::kFree;
    };
    if (!exists(ends.from) || !exists(ends.to)) {
      faults.insert("a link names a run that does not exist");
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
      faults.insert(fmt::format("the route of {} leads nowhere", quoted(port.name.view())));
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
      retry_for(kPatience, [&] {
        return worker.changes_seen >= asked || worker.paused_for == WorkerRecord::kResting ||
               state_of(segment, id) != PortState::kServing;
      });
      if (worker.pool_faults != 0 && run.state.load().serial == state.serial) {
        faults.insert(fmt::format("the pool of {} has lost track of {} slots or buffer units",
                                  port_of(control, id), worker.pool_faults.load()));
      }
    }
  });
}

struct Sighting {
  bool operator==(const Sighting&) const = default;

  WorkerId origin;
  uint32_t serial;
  SlotState state;
  Offset buffer;
  uint32_t room;
};
using Sightings = std::map<Offset, Sighting>;

Sightings sight_slots(Control& control, const Transport& transport) {
  Sightings sightings;
  for_each_slot_in_use(control, transport, [&](WorkerId origin, Offset place, const Slot& slot) {
    const uint32_t serial = control[control[origin].run].state.load().serial;
    sightings[place] = {origin, serial, slot.state, slot.buffer, slot.room};
  });
  return sightings;
}

// For slots that were all in use at one time.
void check_buffers(Control& control, const Sightings& sightings, Faults& faults) {
  std::multimap<Offset, const Sighting*> buffers;
  for (const auto& [slot, seen] : sightings) {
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

// Why slots that stand still are not accounted for.
Faults faults_of_still(const Segment& segment, const Sightings& still) {
  Control& control = segment.control();
  bool is_any_waited_for = false;
  for_each_run(control, [&](RunId id, const RunRecord&, RunState) {
    is_any_waited_for |= state_of(segment, id) == PortState::kStalled;
  });
  std::map<std::string, size_t> counts;
  std::map<WorkerId, size_t> taken;
  for (const auto& [slot, seen] : still) {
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
    } else if (control[holder].paused_for == WorkerRecord::kResting ||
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

Verdict verify(const Segment& segment) {
  Control& control = segment.control();
  const Transport transport(segment);
  Verdict verdict;
  Faults faults;
  // Without the lock, which a stopped process may have, a change can look like a fault for a
  // moment.
  const bool has_sound_tables = retry_for(200ms, [&] {
    faults.clear();
    check_tables(control, transport, faults);
    return faults.empty();
  });
  if (has_sound_tables) {
    check_pools(segment, faults);
    for_each_run(control, [&](RunId, const RunRecord& run, RunState) {
      verdict.slots += run.pools == Offset::kNone ? 0 : run.profile.threads * limits::kPoolSlots;
    });
    Sightings still = sight_slots(control, transport);
    verdict.slots_in_use = still.size();
    for (const auto& [slot, seen] : still) {
      verdict.buffer_bytes_in_use += seen.buffer == Offset::kNone ? 0 : seen.room;
    }
    Faults of_slots;
    retry_for(segment.directory().in_use() ? kPatience : 0s, [&] {
      const Sightings again = sight_slots(control, transport);
      std::erase_if(still, [&](const auto& entry) {
        return !again.contains(entry.first) || again.at(entry.first) != entry.second;
      });
      of_slots = faults_of_still(segment, still);
      check_buffers(control, still, of_slots);
      return of_slots.empty();
    });
    faults.merge(of_slots);
  }
  verdict.faults.assign(faults.begin(), faults.end());
  return verdict;
}

}  // namespace xseg
