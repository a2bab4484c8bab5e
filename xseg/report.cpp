#include "xseg/report.hpp"

#include <algorithm>

#include "xseg/counters.hpp"
#include "xseg/routes.hpp"

namespace xseg {
namespace {

size_t hops_to_end(const RouteTable& routes, PortId port) {
  size_t hops = 0;
  for (; port != PortId::kNone && hops < limits::kPorts; port = next_of(routes, port)) ++hops;
  return hops;
}

void describe_run(const Segment& segment, RunId id, PortReport& report) {
  const RunRecord& run = segment.control().runs.records[raw(id)];
  report.kind = run.kind.view();
  report.pid = run.pid;
  if (segment.is_alive(id)) report.phase = run.phase.load();
  report.threads = run.threads;
  report.lane_choice = run.lane_choice;
  report.traits = run.traits;
  for (size_t i = 0; i < std::min<size_t>(run.counter_count, limits::kCounters); ++i) {
    report.counters.emplace_back(run.counter_names[i].view(),
                                 counter_total(segment.control(), run, i));
  }
}

}  // namespace

std::vector<PortReport> report_ports(const Segment& segment) {
  const Control& control = segment.control();
  std::vector<std::pair<size_t, PortId>> order;
  for (size_t i = 0; i < control.ports.size(); ++i) {
    order.emplace_back(hops_to_end(control.routes, static_cast<PortId>(i)), static_cast<PortId>(i));
  }
  std::sort(order.rbegin(), order.rend());

  std::vector<PortReport> reports;
  for (const auto& [hops, id] : order) {
    const PortRecord& port = control.ports.records[raw(id)];
    PortReport& report = reports.emplace_back();
    report.name = port.name.view();
    if (const PortId next = next_of(control.routes, id); next != PortId::kNone) {
      report.next = control.ports.records[raw(next)].name.view();
    }
    if (const RunId run = port.run; raw(run) < control.runs.size())
      describe_run(segment, run, report);
  }
  return reports;
}

}  // namespace xseg
