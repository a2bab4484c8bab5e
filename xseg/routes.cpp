#include "xseg/routes.hpp"

#include <cassert>
#include <numeric>

#include "xseg/admin/route_log.hpp"
#include "xseg/tables.hpp"

// All accesses here are sequentially consistent. So a reader that saw a write to a half also sees
// the epoch that took that half out of force, and tries again.

namespace xseg {
namespace {

Route checked_route(Route route) {
  if (raw(route.next) >= limits::kPorts) route.next = PortId::kNone;
  return route;
}

bool conclude(RouteTable& table, Epoch proposal, bool commits) {
  const unsigned bit = commits ? 1 : 0;
  return table.epoch.compare_exchange_strong(
      proposal, {proposal.steps + 1, static_cast<uint16_t>(proposal.commits + bit),
                 static_cast<uint16_t>(proposal.outcomes * 2U + bit)});
}

void write_other_half(const TableLock& lock, Epoch epoch, const Routes& routes) {
  Control& control = lock.control();
  RouteTable& table = control.routes;
  ChangeCounts counts = count_changes(table);
  if (const std::optional<Routes::Change>& change = routes.change) {
    ++counts[raw(change->kind)];
    const uint64_t number = std::reduce(counts.begin(), counts.end());
    table.log[number % limits::kRouteChanges] = {
        number, lock.segment().now(), change->kind, control[change->port].name,
        change->next == PortId::kNone ? Name{} : control[change->next].name};
  }
  std::ranges::copy(counts, table.change_counts[epoch.other_half()].begin());
  for (size_t i = 0; i < limits::kPorts; ++i) {
    table.halves[epoch.other_half()][i] = routes[static_cast<PortId>(i)];
  }
}

// A port that is plugged or unplugged does not pause, because its upstream drains through it. But a
// dead upstream run drains nothing, and one of its requests that is still in flight could pass the
// port twice.
bool moves_port_with_dead_senders(Control& control, Epoch proposal) {
  const auto& halves = control.routes.halves;
  bool any = false;
  for_each_lane_group(control, [&](const LaneGroup& group, LaneGroupEnds ends) {
    if (control.is_live(ends.from) || !control.is_live(ends.to)) return;
    const RunRecord& run = control[ends.to];
    const Route now = halves[proposal.half_in_force()][raw(run.port)];
    const Route proposed = halves[proposal.other_half()][raw(run.port)];
    any |= proposed.next != now.next && !proposed.must_drain &&
           group.receivers_left != threads_of(run);
  });
  return any;
}

bool is_ready(Control& control, Epoch proposal) {
  const auto& proposed = control.routes.halves[proposal.other_half()];
  bool all = true;
  for_each_run(control, [&](RunId, const RunRecord& run, RunState state) {
    if (!state.is_live() || !proposed[raw(run.port)].load().must_drain) return;
    for (const WorkerRecord& worker : workers_of(control, run)) {
      const uint32_t steps = worker.paused_for;
      all &= steps == proposal.steps || steps == WorkerRecord::kParked;
    }
  });
  for (size_t i = 0; i < limits::kPorts && all; ++i) {
    all = !proposed[i].load().must_be_clean || control.ports[i].dirty_bytes == 0;
  }
  return all && !moves_port_with_dead_senders(control, proposal);
}

}  // namespace

Routes::Routes(const Control& control) {
  const RouteTable& table = control.routes;
  Epoch epoch{};
  do {
    epoch = table.epoch;
    for (size_t i = 0; i < limits::kPorts; ++i) {
      routes_[i] = checked_route(table.halves[epoch.half_in_force()][i]);
      routes_[i].must_drain = routes_[i].must_be_clean = false;
      leaves_host_[i] = control.ports[i].latest.has(kLeavesHost);
    }
  } while (table.epoch.load() != epoch);
}

std::vector<PortId> Routes::downstream_of(PortId port) const {
  std::vector<PortId> ports;
  port = (*this)[port].next;
  for (; port != PortId::kNone && ports.size() < limits::kPorts; port = after(port))
    ports.push_back(port);
  return ports;
}

PortId Routes::end_of(PortId port) const {
  const std::vector<PortId> ports = downstream_of(port);
  return ports.empty() ? PortId::kNone : ports.back();
}

bool Routes::is_plugged(const Control& control, PortId port) const {
  bool found = false;
  for_each_port(control, [&](PortId id, const PortRecord& other) {
    found |= (*this)[id].next == port && !other.latest.has(kOnlyAsks);
  });
  return found;
}

void Routes::route_around(PortId port) {
  const PortId next = after(port);
  for (Route& route : routes_) {
    if (route.next == port && next != PortId::kNone) route.next = next;
  }
}

RouteView view_of(const RouteTable& table, PortId port) {
  const Epoch epoch = table.epoch;
  const Route route = table.halves[epoch.half_in_force()][raw(port)];
  const Route proposed = table.halves[epoch.other_half()][raw(port)];
  if (table.epoch.load() != epoch) return view_of(table, port);
  return {epoch, checked_route(route), epoch.has_proposal() && proposed.must_drain,
          epoch.has_proposal() && proposed.must_be_clean};
}

void force_routes(const TableLock& lock, const std::function<void(Routes&)>& edit) {
  RouteTable& table = lock.control().routes;
  if (const Epoch epoch = table.epoch; epoch.has_proposal()) conclude(table, epoch, false);
  Routes routes(lock.control());
  edit(routes);
  Epoch epoch = table.epoch;
  write_other_half(lock, epoch, routes);
  ++epoch.commits;
  table.epoch = epoch;
}

Epoch propose(const TableLock& lock, const Routes& routes, int64_t deadline_ns) {
  RouteTable& table = lock.control().routes;
  Epoch epoch = table.epoch;
  assert(!epoch.has_proposal());
  write_other_half(lock, epoch, routes);
  table.deadline_ns = deadline_ns;
  ++epoch.steps;
  table.epoch = epoch;
  return epoch;
}

bool try_to_conclude(const Segment& segment, Epoch proposal) {
  RouteTable& table = segment.control().routes;
  if (table.epoch.load() != proposal) return true;
  const bool commits = is_ready(segment.control(), proposal);
  if (!commits && segment.now_ns() < table.deadline_ns) return false;
  if (conclude(table, proposal, commits)) segment.announce();
  return true;
}

std::optional<bool> has_committed(const RouteTable& table, Epoch proposal) {
  const Epoch epoch = table.epoch;
  const uint32_t later = (epoch.steps - proposal.steps - 1) / 2;
  if (later >= 8 * sizeof epoch.outcomes) return std::nullopt;
  return (epoch.outcomes >> later & 1) != 0;
}

}  // namespace xseg
