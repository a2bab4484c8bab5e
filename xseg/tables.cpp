#include "xseg/tables.hpp"

#include <vector>

#include <fmt/format.h>

#include "xseg/os/error.hpp"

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
  for_each_port(control,
                [&](PortId, const PortRecord& port) { names.push_back(quoted(port.name.view())); });
  throw Error(fmt::format("there is no port {}. Start its peer first. The segment has {}.",
                          quoted(name),
                          names.empty() ? "none" : fmt::format("{}", fmt::join(names, ", "))));
}

RunId live_run_of(const Control& control, PortId port) {
  if (port == PortId::kNone) return RunId::kNone;
  const RunId run = control.ports[raw(port)].run;
  return control.is_live(run) ? run : RunId::kNone;
}

LinkRecord* find_link(Control& control, RunId from, RunId to) {
  LinkRecord* found = nullptr;
  for_each_link(control, [&](LinkRecord& link, LinkEnds ends) {
    if (ends.from == from && ends.to == to) found = &link;
  });
  return found;
}

std::span<WorkerRecord> workers_of(Control& control, const RunRecord& run) {
  const size_t first = std::min<size_t>(raw(run.first_worker), limits::kWorkers);
  return std::span(control.workers)
      .subspan(first, std::min<size_t>(run.profile.threads, limits::kWorkers - first));
}

}  // namespace xseg
