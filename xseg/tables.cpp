#include "xseg/tables.hpp"

#include <vector>

#include <fmt/format.h>

namespace xseg {

PortId find_port(const Control& control, std::string_view name) {
  PortId found = PortId::kNone;
  for_each_port(control, [&](PortId id, const PortRecord& port) {
    if (port.name.view() == name) found = id;
  });
  return found;
}

PortId port_named(const Control& control, std::string_view name) {
  if (const PortId id = find_port(control, name); id != PortId::kNone) return id;
  std::vector<std::string> names;
  for_each_port(control, [&](PortId, auto& port) { names.push_back(quoted_name(port)); });
  throw Error("there is no port {}. Start its peer first. The segment has {}{}.", quoted(name),
              names.empty() ? "none" : "", fmt::join(names, ", "));
}

RunId live_run_of(const Control& control, PortId port) {
  const RunId run = port == PortId::kNone ? RunId::kNone : control[port].run.load();
  return control.is_live(run) ? run : RunId::kNone;
}

LaneGroup* find_lane_group(Control& control, RunId from, RunId to) {
  LaneGroup* found = nullptr;
  for_each_lane_group(control, [&](LaneGroup& group, LaneGroupEnds ends) {
    if (ends.from == from && ends.to == to) found = &group;
  });
  return found;
}

std::span<WorkerRecord> workers_of(Control& control, const RunRecord& run) {
  const size_t first = std::min<size_t>(raw(run.first_worker), limits::kWorkers);
  return std::span(control.workers)
      .subspan(first, std::min<size_t>(run.profile.threads, limits::kWorkers - first));
}

}  // namespace xseg
