#include "xseg/admin/rewire.hpp"

#include <thread>

#include <fmt/format.h>

#include "xseg/admin/dirty_data.hpp"
#include "xseg/admin/registry.hpp"
#include "xseg/admin/repair.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/admin/route_rules.hpp"
#include "xseg/tables.hpp"

namespace xseg {
namespace {

using namespace std::chrono_literals;
using Edit = std::function<void(Routes&)>;

// Returns a port that is about to be given requests. Throws Error unless it can serve them.
PortId serving_port(const Segment& segment, const std::string& name) {
  const PortId port = port_named(segment.control(), name);
  const PortState state = state_of(segment, port);
  if (state == PortState::kServing || state == PortState::kStarting) return port;
  throw Error("the port {} is {}, so no requests are sent to it", quoted(name), name_of(state));
}

PortId port_to_plug(const Segment& segment, const Routes& routes, const std::string& name,
                    PortId neighbour) {
  const PortId port = serving_port(segment, name);
  if (port == neighbour) throw Error("that would make a cycle: a port cannot follow itself");
  if (segment.control()[port].latest.has(kLeavesHost)) {
    throw Error(
        "{} sends requests to another host, so it cannot stand between two ports. Route to it with "
        "`xseg set-next`.",
        quoted(name));
  }
  if (routes.is_plugged(segment.control(), port)) {
    throw Error("{} is already plugged in. Unplug it first.", quoted(name));
  }
  return port;
}

// Creates the new lanes before the proposal, so that traffic pauses only for the drain.
void add_lanes_ahead(const TableLock& lock, const Transport& transport, const Routes& before,
                     const Routes& after) {
  Control& control = lock.control();
  for_each_run(control, [&](RunId id, const RunRecord& run, RunState) {
    const PortId next = after[run.port].next;
    if (next == before[run.port].next || control[run.first_worker].is_parked()) return;
    add_lane_group(lock, transport, id, live_run_of(control, next));
  });
}

void wait_for_conclusion(const Segment& segment, Epoch proposal) {
  for (auto pause = 200us; !try_to_conclude(segment, proposal);
       pause = std::min(2 * pause, 5000us)) {
    std::this_thread::sleep_for(pause);
    segment.mark_dead_runs();
  }
}

[[noreturn]] void throw_cannot_drain(const Segment& segment, std::chrono::microseconds timeout) {
  std::string causes;
  for (const PortReport& port : report_ports(segment)) {
    if (port.state == PortState::kStalled)
      causes += fmt::format(" {} is stalled.", quoted(port.name));
    if (port.dirty_bytes != 0) causes += fmt::format(" {} holds dirty data.", quoted(port.name));
  }
  throw Error(
      "the requests in flight did not drain within {:g} s, so the old route stays.{} `xseg top` "
      "shows who holds them.",
      std::chrono::duration<double>(timeout).count(), causes);
}

void change_routes(const Segment& segment, std::chrono::microseconds timeout, const Edit& edit) {
  const Transport transport(segment);
  Control& control = segment.control();
  std::optional<int64_t> deadline_ns;
  bool has_cleaned = false;
  // A repair or a new port abandons any proposal, which is then worked out and made again.
  while (!deadline_ns || segment.now_ns() < *deadline_ns) {
    segment.mark_dead_runs();
    std::optional<TableLock> lock(std::in_place, segment, timeout);
    if (const Epoch other = control.routes.epoch; other.has_proposal()) {
      lock.reset();
      wait_for_conclusion(segment, other);
      continue;
    }
    repair(*lock, transport);
    const Routes before(control);
    Routes after = before;
    edit(after);
    for_each_port(control, [&](PortId id, const PortRecord&) {
      if (after.downstream_of(id) != before.downstream_of(id)) check_route(control, after, id);
    });
    mark_affected_ports(control, before, after);
    std::vector<PortId> dirty;
    for_each_port(control, [&](PortId id, const PortRecord& port) {
      if (after[id].must_be_clean && port.dirty_bytes != 0) dirty.push_back(id);
    });
    if (!dirty.empty() && !std::exchange(has_cleaned, true)) {
      lock.reset();
      for (const PortId port : dirty) await_clean(segment, port, timeout);
      continue;
    }
    add_lanes_ahead(*lock, transport, before, after);
    deadline_ns = deadline_ns.value_or(segment.now_ns() + timeout / 1ns);
    const Epoch proposal = propose(*lock, after, *deadline_ns);
    lock.reset();

    segment.announce();
    wait_for_conclusion(segment, proposal);
    const std::optional<bool> committed = has_committed(control.routes, proposal);
    if (!committed) {
      throw Error("the routes have changed many times since. `xseg report` shows how they stand.");
    }
    if (!*committed) continue;
    // A port with no peer may have been kept only because a route led to it.
    if (const TableLock again(segment, std::try_to_lock); again) repair(again, transport);
    return;
  }
  throw_cannot_drain(segment, timeout);
}

}  // namespace

void plug(const Segment& segment, const std::string& port, const std::string& after,
          std::chrono::microseconds timeout) {
  change_routes(segment, timeout, [&](Routes& routes) {
    const PortId upstream = port_named(segment.control(), after);
    const PortId id = port_to_plug(segment, routes, port, upstream);
    routes[id].next = routes[upstream].next;
    routes[upstream].next = id;
    routes.log_change(RouteChange::Kind::kPlug, id);
  });
}

void plug_before(const Segment& segment, const std::string& port, const std::string& before,
                 std::chrono::microseconds timeout) {
  change_routes(segment, timeout, [&](Routes& routes) {
    const Control& control = segment.control();
    const PortId downstream = port_named(control, before);
    const PortId id = port_to_plug(segment, routes, port, downstream);
    for_each_port(control, [&](PortId other, const PortRecord& record) {
      const bool is_source =
          record.latest.has_own_work() && !record.latest.has(kHoldsState | kOnlyAsks);
      // Leave the downstream port's own bridge alone: that port's requests may be waiting for the
      // requests that other hosts send through it.
      const bool is_its_remote = record.name.view() == control[downstream].latest.remote.view();
      if (routes[other].next == downstream && !is_its_remote &&
          (is_source || routes.is_plugged(control, other))) {
        routes[other].next = id;
      }
    });
    routes[id].next = downstream;
    routes.log_change(RouteChange::Kind::kPlug, id);
    if (!routes.is_plugged(control, id)) {
      throw Error("no route leads to {}, so there is none to plug into. Try --after.",
                  quoted(before));
    }
  });
}

void unplug(const Segment& segment, const std::string& port, std::chrono::microseconds timeout) {
  change_routes(segment, timeout, [&](Routes& routes) {
    const PortId id = port_named(segment.control(), port);
    if (!routes.is_plugged(segment.control(), id)) {
      throw Error("{} is not plugged in: no route leads to it", quoted(port));
    }
    if (routes.after(id) == PortId::kNone || segment.control()[id].latest.has(kEndsRoute)) {
      throw Error(
          "{} is the last peer, and nothing would answer without it. Route to another with `xseg "
          "set-next`.",
          quoted(port));
    }
    routes.log_change(RouteChange::Kind::kUnplug, id);
    routes.route_around(id);
    if (!segment.control()[id].latest.has_own_work()) routes[id].next = PortId::kNone;
  });
}

void set_next(const Segment& segment, const std::string& port, const std::string& next,
              std::chrono::microseconds timeout) {
  change_routes(segment, timeout, [&](Routes& routes) {
    const PortId id = port_named(segment.control(), port);
    routes[id].next = serving_port(segment, next);
    routes.log_change(RouteChange::Kind::kSetNext, id);
  });
}

}  // namespace xseg
