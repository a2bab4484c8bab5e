#include "xseg/admin/route_rules.hpp"

#include <bitset>

#include <fmt/format.h>

#include "xseg/tables.hpp"

namespace xseg {
namespace {

using Sources = std::bitset<limits::kPorts>;

bool is_source(const PortRecord& port) {
  return port.latest.has_own_work() && (port.latest.traits & kOnlyAsks) == 0;
}

bool reaches(const Routes& routes, PortId from, PortId to) {
  return std::ranges::count(routes.downstream_of(from), to) != 0;
}

// Two names may share a bit, and then a store forgets more often than it has to.
uint64_t bit_of(const PortRecord& source) {
  if (!is_source(source) || source.is_anonymous) return 0;
  return uint64_t{1} << hash_key(source.name.view(), 0) % 64;
}

// The ports that originate requests which can reach this one.
Sources sources_of(const Control& control, const Routes& routes, PortId port) {
  Sources sources;
  for_each_port(control, [&](PortId id, const PortRecord& source) {
    sources[raw(id)] = is_source(source) && reaches(routes, id, port);
  });
  return sources;
}

// Writes go on without a store that is routed around, so what it holds may be out of date by the
// time that their originator is routed back. Nor does it fit another store behind it.
void note_bypass(const Sources& old_sources, const Sources& new_sources, bool changes_store,
                 Route& route) {
  const bool is_left = (old_sources & ~new_sources).any();
  const bool is_joined = (new_sources & ~old_sources).any();
  route.must_be_clean = is_left || changes_store;
  if ((is_left && new_sources.none()) || (is_joined && route.was_left) || changes_store) {
    ++route.bypasses;
    route.was_left = false;
  }
  route.was_left |= is_left;
}

// A frontend or the like, which stands for all clients of one kind.
bool is_entrance(const PortRecord& port) {
  return is_source(port) && !port.is_anonymous && (port.latest.traits & kHoldsState) == 0;
}

// Entrances of different kinds have different data, but any data may come from another host.
bool may_share_data(const PortRecord& a, const PortRecord& b) {
  return a.latest.kind.view() == b.latest.kind.view() ||
         ((a.latest.traits | b.latest.traits) & kLeavesHost) != 0;
}

// A cache before a store is right only if no write to the same data goes around it.
void check_way_past(const Control& control, const Routes& routes, PortId port, PortId cache) {
  const PortRecord& own = control.ports[raw(port)];
  const PortRecord& record = control.ports[raw(cache)];
  const bool passes = reaches(routes, port, cache);
  if (!passes && record.dirty_bytes != 0 && live_run_of(control, cache) == RunId::kNone) {
    throw Error(fmt::format(
        "requests from {} would go around {}, which is dead and holds dirty data. Start it again.",
        quoted(own.name.view()), quoted(record.name.view())));
  }
  bool is_passed = false;
  bool is_avoided = false;
  for_each_port(control, [&](PortId id, const PortRecord& other) {
    if (!is_entrance(other) || routes.end_of(id) != routes.end_of(port)) return;
    (reaches(routes, id, cache) ? is_passed : is_avoided) = true;
    if (is_entrance(own) && may_share_data(own, other) && reaches(routes, id, cache) != passes) {
      throw Error(fmt::format(
          "only one of {} and {} would pass the cache {}, so they would see different data. Route "
          "both the same way, as `xseg plug --before` and `xseg unplug` do.",
          quoted(own.name.view()), quoted(other.name.view()), quoted(record.name.view())));
    }
  });
  if (own.is_anonymous && passes && is_avoided && !is_passed) {
    throw Error(fmt::format(
        "the cache {} is not plugged in, so it misses writes. Plug it in, or send to {}.",
        quoted(record.name.view()), quoted(control.ports[raw(routes.end_of(port))].name.view())));
  }
}

void check_coherence(const Control& control, const Routes& routes, PortId port) {
  for_each_port(control, [&](PortId id, const PortRecord& other) {
    if ((other.latest.traits & kHoldsState) != 0 && routes.end_of(id) == routes.end_of(port))
      check_way_past(control, routes, port, id);
  });
}

}  // namespace

void check_route(const Control& control, const Routes& routes, PortId port) {
  const auto name = [&](PortId id) { return quoted(control.ports[raw(id)].name.view()); };
  const auto has = [&](PortId id, Trait trait) {
    return (control.ports[raw(id)].latest.traits & trait) != 0;
  };
  const std::vector<PortId> ports = routes.downstream_of(port);
  if (ports.empty()) return;
  if (ports.size() == limits::kPorts || ports.front() == port) {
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
  if (!has(port, kOnlyAsks) && !has(port, kHoldsState)) check_coherence(control, routes, port);
  if (ports.size() > limits::kHops) {
    throw Error(fmt::format("requests from {} would pass {} ports, and the most is {}", name(port),
                            ports.size(), limits::kHops));
  }
}

void note_consequences(const Control& control, const Routes& before, Routes& after) {
  for_each_port(control, [&](PortId id, const PortRecord& port) {
    // A port that is being plugged or unplugged goes on, so that its upstream can drain.
    after[id].must_drain =
        after[id].next != before[id].next &&
        (port.latest.has_own_work() || (before.has_upstream(id) && after.has_upstream(id)));
    if ((port.latest.traits & kHoldsState) == 0) return;
    note_bypass(sources_of(control, before, id), sources_of(control, after, id),
                before.end_of(id) != after.end_of(id), after[id]);
  });
}

void note_departure(Control& control, const Routes& routes, PortId originator) {
  for (const PortId id : routes.downstream_of(originator)) {
    control[id].former_sources |= bit_of(control[originator]);
  }
}

void note_arrival(const Control& control, Routes& routes, PortId originator) {
  const uint64_t bit = bit_of(control.ports[raw(originator)]);
  for_each_port(control, [&](PortId id, const PortRecord& port) {
    if (bit == 0 || (port.latest.traits & kHoldsState) == 0) return;
    const Sources sources = sources_of(control, routes, id);
    Sources before = sources;
    // It may have been elsewhere since it was last here, so it counts as joining too.
    before[raw(originator)] = !sources[raw(originator)] && (port.former_sources & bit) != 0;
    note_bypass(before, sources, false, routes[id]);
    if (routes[id].must_be_clean && port.dirty_bytes != 0) {
      throw Error(
          fmt::format("requests would go around {0}, which holds dirty data. Give --next {1}.",
                      quoted(port.name.view()), port.name.view()));
    }
    routes[id].must_be_clean = false;  // This is no proposal.
  });
}

void check_successor(const PortRecord& port, const Profile& successor) {
  constexpr uint32_t kRole = kHoldsState | kEndsRoute | kLeavesHost;
  if (((port.latest.traits ^ successor.traits) & kRole) == 0 &&
      port.latest.originates == successor.originates) {
    return;
  }
  throw Error(fmt::format(
      "a {} cannot take over the port {} from a {}, which has another place in a pipeline. Start "
      "it on a port of its own, and change the route.",
      quoted(successor.kind.view()), quoted(port.name.view()), quoted(port.latest.kind.view())));
}

}  // namespace xseg
