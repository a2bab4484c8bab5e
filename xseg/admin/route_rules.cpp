#include "xseg/admin/route_rules.hpp"

#include <bitset>

#include "xseg/tables.hpp"

namespace xseg {
namespace {

using Sources = std::bitset<limits::kPorts>;

bool is_source(const PortRecord& port) {
  return port.latest.has_own_work() && !port.latest.has(kOnlyAsks);
}

// Returns a source's bit in PortRecord::former_sources. Two names may share a bit, and then a cache
// drops its state more often than it has to.
uint64_t bit_of(const PortRecord& source) {
  if (!is_source(source) || source.is_anonymous) return 0;
  return uint64_t{1} << hash_key(source.name.view(), 0) % 64;
}

// The ports that originate requests which can reach this one.
Sources sources_of(const Control& control, const Routes& routes, PortId port) {
  Sources sources;
  for_each_port(control, [&](PortId id, const PortRecord& source) {
    sources[raw(id)] = is_source(source) && routes.reaches(id, port);
  });
  return sources;
}

// A cache that is routed around misses writes, so its state may be stale by the time that their
// originator is routed back. Its state is also wrong for a different store behind it.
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

// Returns whether a port is a frontend or the like, which serves all clients of one kind.
bool is_client_facing(const PortRecord& port) {
  return is_source(port) && !port.is_anonymous && !port.latest.has(kHoldsState);
}

// Client-facing ports of different kinds have separate data, but a bridge may bring any data.
bool may_share_data(const PortRecord& a, const PortRecord& b) {
  return a.latest.kind.view() == b.latest.kind.view() || a.latest.has(kLeavesHost) ||
         b.latest.has(kLeavesHost);
}

// A cache in front of a store is correct only if no write to the same data bypasses it.
void check_cache_coherence(const Control& control, const Routes& routes, PortId port,
                           PortId cache) {
  const PortRecord& own = control[port];
  const PortRecord& record = control[cache];
  const bool passes = routes.reaches(port, cache);
  if (!passes && record.dirty_bytes != 0 && live_run_of(control, cache) == RunId::kNone) {
    throw Error(
        "requests from {} would go around {}, which is dead and holds dirty data. Start it again.",
        quoted_name(own), quoted_name(record));
  }
  bool is_passed = false;
  bool is_avoided = false;
  for_each_port(control, [&](PortId id, const PortRecord& other) {
    if (!is_client_facing(other) || routes.end_of(id) != routes.end_of(port)) return;
    (routes.reaches(id, cache) ? is_passed : is_avoided) = true;
    if (is_client_facing(own) && may_share_data(own, other) &&
        routes.reaches(id, cache) != passes) {
      throw Error(
          "only one of {} and {} would pass the cache {}, so they would see different data. Route "
          "both the same way, as `xseg plug --before` and `xseg unplug` do.",
          quoted_name(own), quoted_name(other), quoted_name(record));
    }
  });
  if (own.is_anonymous && passes && is_avoided && !is_passed) {
    throw Error("the cache {} is not plugged in, so it misses writes. Plug it in, or send to {}.",
                quoted_name(record), quoted_name(control[routes.end_of(port)]));
  }
}

}  // namespace

void check_route(const Control& control, const Routes& routes, PortId port) {
  const PortRecord& own = control[port];
  const std::string name = quoted_name(own);
  const std::vector<PortId> ports = routes.downstream_of(port);
  if (ports.empty()) return;
  if (ports.size() == limits::kPorts || ports.front() == port) {
    throw Error("that would make a cycle: requests from {} would never reach an end", name);
  }
  if (own.latest.has(kEndsRoute) && !own.latest.originates) {
    throw Error("{} answers every key itself, so it can have no next port", name);
  }
  if (control[ports.back()].latest.has(kNeedsNext) && !own.latest.has(kOnlyAsks)) {
    throw Error("requests would end at {}, which only passes them on. Give it a next port first.",
                quoted_name(control[ports.back()]));
  }
  for_each_port(control, [&](PortId id, const PortRecord& other) {
    if (own.latest.has(kOnlyAsks | kHoldsState) || !other.latest.has(kHoldsState)) return;
    if (routes.end_of(id) == routes.end_of(port)) check_cache_coherence(control, routes, port, id);
  });
  if (ports.size() > limits::kHops) {
    throw Error("requests from {} would pass {} ports, and the most is {}", name, ports.size(),
                limits::kHops);
  }
}

void mark_affected_ports(const Control& control, const Routes& before, Routes& after) {
  for_each_port(control, [&](PortId id, const PortRecord& port) {
    // A port that is being plugged or unplugged does not pause, so that its upstream can drain.
    after[id].must_drain =
        after[id].next != before[id].next &&
        (port.latest.has_own_work() || (before.has_upstream(id) && after.has_upstream(id)));
    if (!port.latest.has(kHoldsState)) return;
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
  const uint64_t bit = bit_of(control[originator]);
  for_each_port(control, [&](PortId id, const PortRecord& port) {
    if (bit == 0 || !port.latest.has(kHoldsState)) return;
    const Sources sources = sources_of(control, routes, id);
    Sources before = sources;
    // The originator may have been routed elsewhere meanwhile, so its return counts as joining.
    before[raw(originator)] = !sources[raw(originator)] && (port.former_sources & bit) != 0;
    note_bypass(before, sources, false, routes[id]);
    if (routes[id].must_be_clean && port.dirty_bytes != 0) {
      throw Error("requests would go around {0}, which holds dirty data. Give --next {1}.",
                  quoted_name(port), port.name.view());
    }
    routes[id].must_be_clean = false;  // The flag is only for proposals.
  });
}

void check_successor(const PortRecord& port, const Profile& successor) {
  constexpr uint32_t kRole = kHoldsState | kEndsRoute | kLeavesHost;
  const bool has_same_role = ((port.latest.traits ^ successor.traits) & kRole) == 0;
  if (has_same_role && port.latest.originates == successor.originates) return;
  throw Error(
      "a {} cannot take over the port {} from a {}, which has another place in a pipeline. Start "
      "it on a port of its own, and change the route.",
      quoted(successor.kind.view()), quoted_name(port), quoted(port.latest.kind.view()));
}

}  // namespace xseg
