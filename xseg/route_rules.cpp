#include "xseg/route_rules.hpp"

#include <bitset>

#include <fmt/format.h>

#include "xseg/tables.hpp"

namespace xseg {
namespace {

// The ports that originate requests which can reach this one.
std::bitset<limits::kPorts> sources_of(const Control& control, const Routes& routes, PortId port) {
  std::bitset<limits::kPorts> sources;
  for_each_port(control, [&](PortId id, const PortRecord& source) {
    const std::vector<PortId> ports = routes.downstream_of(id);
    sources[raw(id)] = source.latest.originates && (source.latest.traits & kOnlyAsks) == 0 &&
                       std::find(ports.begin(), ports.end(), port) != ports.end();
  });
  return sources;
}

// Writes go on without a store that is routed around, so what it holds may be out of date by the
// time that their originator is routed back.
void note_bypass(const Control& control, const Routes& before, Routes& after, PortId port) {
  const auto old_sources = sources_of(control, before, port);
  const auto new_sources = sources_of(control, after, port);
  Route& route = after[port];
  const bool is_left = (old_sources & ~new_sources).any();
  const bool is_joined = (new_sources & ~old_sources).any();
  if ((is_left && new_sources.none()) || (is_joined && route.was_left)) {
    ++route.bypasses;
    route.was_left = false;
  }
  route.was_left |= is_left;
}

}  // namespace

void check_route(const Control& control, const Routes& routes, PortId port) {
  const auto name = [&](PortId id) { return quoted(control.ports[raw(id)].name.view()); };
  const auto has = [&](PortId id, Trait trait) {
    return (control.ports[raw(id)].latest.traits & trait) != 0;
  };
  const std::vector<PortId> ports = routes.downstream_of(port);
  if (ports.empty()) return;
  if (ports.size() == limits::kPorts) {
    throw Error(fmt::format("that would make a cycle: requests from {} would never reach an end",
                            name(port)));
  }
  if (has(port, kEndsRoute)) {
    throw Error(
        fmt::format("{} answers every key itself, so it can have no next port", name(port)));
  }
  if (has(ports.back(), kNeedsNext) && !has(port, kOnlyAsks)) {
    throw Error(
        fmt::format("requests would end at {}, which only passes them on. Give it a next "
                    "port first.",
                    name(ports.back())));
  }
  if (ports.size() > limits::kHops) {
    throw Error(fmt::format("requests from {} would pass {} ports, and the most is {}", name(port),
                            ports.size(), limits::kHops));
  }
}

void note_consequences(const Control& control, const Routes& before, Routes& after) {
  for_each_port(control, [&](PortId id, const PortRecord& port) {
    // A port that is being plugged or unplugged has only requests that its upstream waits for.
    after[id].must_drain =
        after[id].next != before[id].next &&
        (port.latest.originates || (before.has_upstream(id) && after.has_upstream(id)));
    if ((port.latest.traits & kHoldsState) != 0) note_bypass(control, before, after, id);
  });
}

}  // namespace xseg
