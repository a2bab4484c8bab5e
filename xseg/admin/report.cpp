#include "xseg/admin/report.hpp"

#include <algorithm>

#include "xseg/admin/dirty_data.hpp"
#include "xseg/os/process.hpp"
#include "xseg/routes.hpp"
#include "xseg/tables.hpp"
#include "xseg/transport/pool.hpp"

namespace xseg {
namespace {

// A loop updates its heartbeat once a second.
constexpr int64_t kSilenceNs = 2'500'000'000;

bool is_stalled(const Segment& segment, const RunRecord& run) {
  const auto is_silent = [now = segment.now_ns()](const WorkerRecord& worker) {
    return !worker.is_parked() && now - worker.heartbeat_ns > kSilenceNs;
  };
  return is_stopped(run.profile.pid, run.profile.pid_namespace) ||
         std::ranges::any_of(workers_of(segment.control(), run), is_silent);
}

PortReport report_port(const Segment& segment, const Routes& routes, PortId id) {
  Control& control = segment.control();
  const PortRecord& port = control[id];
  PortReport report{.id = id,
                    .name = std::string(port.name.view()),
                    .state = state_of(segment, id),
                    .latest = port.latest,
                    .is_supervised = port.is_supervised,
                    .is_anonymous = port.is_anonymous,
                    .restarts = std::max(port.runs.load(), 1U) - 1,
                    .dirty_bytes = port.dirty_bytes,
                    .fault = fault_of(control, id),
                    .totals = Totals(control, id)};
  if (routes[id].next != PortId::kNone) report.next = control[routes[id].next].name.view();
  for_each_run(control, [&](RunId other, const RunRecord& run, RunState state) {
    if (run.port == id && other != port.run && state.phase != RunPhase::kStarting &&
        segment.is_alive(state)) {
      report.retiring_pids.push_back(run.profile.pid);
    }
  });
  for (size_t i = 0; i < std::min<size_t>(port.counter_table.size, limits::kCounters); ++i) {
    const CounterRecord& counter = port.counter_table.counters[i];
    report.counters.push_back({std::string(counter.name.view()), report.totals[i], counter.kind,
                               text_at(control, counter.unit), text_at(control, counter.help)});
  }
  return report;
}

}  // namespace

std::string_view name_of(PortState state) {
  constexpr std::array kNames{"dead", "starting", "serving", "stalled", "stopping"};
  return kNames.at(static_cast<size_t>(state));
}

PortState state_of(const Segment& segment, PortId port) {
  return state_of(segment, segment.control()[port].run.load());
}

PortState state_of(const Segment& segment, RunId run) {
  if (raw(run) >= limits::kRuns) return PortState::kDead;
  const RunState state = segment.control()[run].state;
  if (!segment.is_alive(state)) return PortState::kDead;
  if (is_stalled(segment, segment.control()[run])) return PortState::kStalled;
  if (state.phase == RunPhase::kStarting) return PortState::kStarting;
  return state.phase == RunPhase::kServing ? PortState::kServing : PortState::kStopping;
}

std::vector<PortReport> report_ports(const Segment& segment) {
  const Routes routes(segment.control());
  std::vector<PortReport> reports;
  for_each_port(segment.control(), [&](PortId id, const PortRecord&) {
    reports.push_back(report_port(segment, routes, id));
  });
  std::stable_sort(reports.begin(), reports.end(), [&](const PortReport& a, const PortReport& b) {
    return routes.downstream_of(a.id).size() > routes.downstream_of(b.id).size();
  });
  return reports;
}

void scan_slots(const Segment& segment, const Transport& transport, const SlotVisitor& visit) {
  const int64_t now = segment.now_ns();
  for_each_run(segment.control(), [&](RunId, const RunRecord& run, RunState state) {
    for (size_t thread = 0; thread < workers_of(segment.control(), run).size(); ++thread) {
      const WorkerId origin = run.first_worker + thread;
      const Offset pool = segment.control()[origin].pool;
      std::vector<Slot> slots(Pool::slots_of(transport, segment.control()[origin]).size());
      if (pool == Offset::kNone || !transport.copy_out(pool, as_writable_bytes(std::span(slots))))
        continue;
      if (run.state.load().serial != state.serial) return;  // The pool was freed.
      for (size_t i = 0; i < slots.size(); ++i) {
        const SlotSnapshot copy{origin, state.serial, slots[i].state.load(), slots[i].buffer,
                                slots[i].room};
        if (copy.state.phase != Phase::kFree)
          visit(pool + i * sizeof(Slot), copy, slots[i].age_at(now));
      }
    }
  });
}

std::map<PortId, PortLoad> report_loads(const Segment& segment, const Transport& transport) {
  Control& control = segment.control();
  std::map<PortId, PortLoad> loads;
  scan_slots(segment, transport, [&](Offset, const SlotSnapshot& slot, uint32_t age_us) {
    if (raw(slot.state.holder) >= limits::kWorkers) return;
    PortLoad& load = loads[control[control[slot.state.holder].run].port];
    ++(slot.state.phase == Phase::kTaken ? load.held : load.queued);
    load.oldest_us = std::max(load.oldest_us, age_us);
    ++load.by_originator[control[control[slot.origin].run].port];
  });
  return loads;
}

}  // namespace xseg
