#include "xseg/admin/report.hpp"

#include <algorithm>

#include "xseg/admin/cleaning.hpp"
#include "xseg/os/process.hpp"
#include "xseg/routes.hpp"
#include "xseg/tables.hpp"
#include "xseg/transport/census.hpp"

namespace xseg {
namespace {

// A loop beats once a second.
constexpr int64_t kSilenceNs = 2'500'000'000;

bool is_stalled(const Segment& segment, const RunRecord& run) {
  const auto workers = workers_of(segment.control(), run);
  const int64_t now = segment.now_ns();
  return is_stopped(run.profile.pid, run.profile.pid_namespace) ||
         std::any_of(workers.begin(), workers.end(), [&](const WorkerRecord& worker) {
           return worker.paused_for != WorkerRecord::kResting &&
                  now - worker.heartbeat_ns > kSilenceNs;
         });
}

PortReport report_port(const Segment& segment, const Routes& routes, PortId id) {
  Control& control = segment.control();
  const PortRecord& port = control[id];
  PortReport report{.id = id,
                    .name = std::string(port.name.view()),
                    .next = {},
                    .state = state_of(segment, id),
                    .latest = port.latest,
                    .is_supervised = port.is_supervised,
                    .is_anonymous = port.is_anonymous,
                    .restarts = std::max(port.runs.load(), 1U) - 1,
                    .dirty_bytes = port.dirty_bytes,
                    .fault = fault_of(control, id),
                    .retiring_pids = {},
                    .totals = Totals(control, id),
                    .counters = {}};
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
  constexpr auto kNames =
      std::to_array<std::string_view>({"dead", "starting", "serving", "stalled", "stopping"});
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

std::map<PortId, PortLoad> report_loads(const Segment& segment, const Transport& transport) {
  Control& control = segment.control();
  const int64_t now = segment.now_ns();
  std::map<PortId, PortLoad> loads;
  for_each_slot_in_use(control, transport, [&](WorkerId origin, Offset, const Slot& slot) {
    const SlotState state = slot.state;
    if (raw(state.holder) >= limits::kWorkers) return;
    PortLoad& load = loads[control[control[state.holder].run].port];
    ++(state.phase == Phase::kTaken ? load.held : load.queued);
    load.oldest_us = std::max(load.oldest_us, slot.age_at(now));
    ++load.by_originator[control[control[origin].run].port];
  });
  return loads;
}

}  // namespace xseg
