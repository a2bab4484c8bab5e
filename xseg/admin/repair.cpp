#include "xseg/admin/repair.hpp"

#include <bitset>

#include "xseg/admin/route_rules.hpp"
#include "xseg/counters.hpp"
#include "xseg/spare_space.hpp"
#include "xseg/tables.hpp"
#include "xseg/transport/pool.hpp"

namespace xseg {
namespace {

using RunSet = std::bitset<limits::kRuns>;
using PortSet = std::bitset<limits::kPorts>;

RunSet dead_runs(Control& control) {
  RunSet runs;
  for_each_run(control, [&](RunId id, auto&, RunState state) { runs[raw(id)] = !state.is_live(); });
  return runs;
}

PortSet ports_with_runs(Control& control, bool counts_dead) {
  PortSet ports;
  for_each_run(control, [&](RunId, const RunRecord& run, RunState state) {
    if (counts_dead || state.is_live()) ports[raw(run.port)] = true;
  });
  return ports;
}

void close_routes(const TableLock& lock) {
  Control& control = lock.control();
  const PortSet served = ports_with_runs(control, false);
  for_each_port(control, [&](PortId id, const PortRecord& port) {
    if (served[raw(id)] || port.is_supervised || port.latest.has(kHoldsState) ||
        view_of(control.routes, id).route.next == PortId::kNone) {
      return;
    }
    force_routes(lock, [&](Routes& routes) {
      note_departure(control, routes, id);
      if (routes.is_plugged(control, id) && routes.after(id) != PortId::kNone)
        routes.log_change(RouteChange::Kind::kDeath, id);
      routes.route_around(id);
      routes[id].next = PortId::kNone;
    });
  });
}

// Returns the dead runs that cannot be freed yet. A request may have passed several runs that are
// now dead, and its path names them all. So a dead run that still shares requests with a live one
// also keeps the dead runs beyond it in use.
RunSet dead_in_use(Control& control, const RunSet& dead) {
  RunSet in_use;
  for (RunSet before = ~in_use; before != in_use;) {
    before = in_use;
    for_each_lane_group(control, [&](const LaneGroup& group, LaneGroupEnds ends) {
      const size_t from = raw(ends.from);
      const size_t to = raw(ends.to);
      const bool may_have_requests = group.senders_left != threads_of(control[ends.from]) &&
                                     group.receivers_left != threads_of(control[ends.to]);
      if (may_have_requests && (dead[from] != dead[to] || in_use[from] || in_use[to])) {
        in_use[from] = dead[from];
        in_use[to] = dead[to];
      }
    });
  }
  return in_use;
}

// Keeps freed pages for a supervised peer's successor, in case /dev/shm is full.
void keep_freed_pages(const TableLock& lock, size_t bytes) {
  const Directory& directory = lock.segment().directory();
  if (directory.has_file(Transport::kFile)) add_spare_space(directory, bytes);
}

void free_lane_groups(const TableLock& lock, const Transport& transport, const RunSet& dead) {
  Control& control = lock.control();
  const RunSet in_use = dead_in_use(control, dead);
  for_each_lane_group(control, [&](LaneGroup& group, LaneGroupEnds ends) {
    const size_t from = raw(ends.from);
    const size_t to = raw(ends.to);
    const bool is_done = group.senders_left == threads_of(control[ends.from]) ||
                         group.receivers_left == threads_of(control[ends.to]) ||
                         (dead[from] && dead[to] && !in_use[from]);
    if (!is_done) return;
    group.ends = LaneGroupEnds{};
    const size_t bytes = lanes_bytes(control[ends.from], control[ends.to]);
    transport.free(ends.lanes, bytes);
    if (control[control[ends.from].port].is_supervised) keep_freed_pages(lock, bytes);
  });
}

void free_run(const TableLock& lock, const Transport& transport, RunId id) {
  Control& control = lock.control();
  RunRecord& run = control[id];
  fold_counts(control, run);
  if (control[run.port].run == id) control[run.port].run = RunId::kNone;
  if (run.pools != Offset::kNone) {
    transport.free(run.pools, pools_bytes(run));
    if (may_use_spare_space(control, run)) keep_freed_pages(lock, Pool::base_bytes(run.profile));
  }
  run.state = {0, RunPhase::kFree};
}

void free_ports(const TableLock& lock) {
  Control& control = lock.control();
  const PortSet with_runs = ports_with_runs(control, true);
  for_each_port(control, [&](PortId id, PortRecord& port) {
    const bool has_state = port.latest.has(kHoldsState) && port.runs != 0;
    if (with_runs[raw(id)] || port.is_supervised || (has_state && !port.is_released) ||
        port.dirty_bytes != 0 || Routes(control).has_upstream(id)) {
      return;
    }
    bool is_unused = false;
    // A proposal may be about to lead here.
    force_routes(lock, [&](Routes& routes) {
      is_unused = !routes.has_upstream(id);
      if (is_unused) routes[id] = {};
    });
    if (!is_unused) return;
    lock.segment().directory().remove_files_of(port.name.view());
    port.in_use = false;
  });
}

}  // namespace

size_t repair(const TableLock& lock, const Transport& transport) {
  Control& control = lock.control();
  const Epoch before = control.routes.epoch;
  close_routes(lock);
  RunSet to_free = dead_runs(control);
  free_lane_groups(lock, transport, to_free);
  for_each_lane_group(control, [&](const LaneGroup&, LaneGroupEnds ends) {
    to_free.reset(raw(ends.from)).reset(raw(ends.to));
  });
  // Start with the runs whose counts an earlier repair folded before it died.
  for (const bool only_kept : {true, false}) {
    for_each_run(control, [&](RunId id, const RunRecord& run, RunState state) {
      const bool is_kept = control[run.port].counter_table.fold.load().serial == state.serial;
      if (to_free[raw(id)] && (is_kept || !only_kept)) free_run(lock, transport, id);
    });
  }
  free_ports(lock);
  if (control.routes.epoch.load() != before) lock.segment().announce();
  return to_free.count();
}

bool has_dead_runs(Control& control) { return dead_runs(control).any(); }

}  // namespace xseg
