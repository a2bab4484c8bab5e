#include "xseg/admin/registry.hpp"

#include <cassert>
#include <memory>

#include <fmt/format.h>

#include "xseg/admin/route_rules.hpp"
#include "xseg/command_line.hpp"
#include "xseg/layout/lane.hpp"
#include "xseg/log.hpp"
#include "xseg/os/build_id.hpp"
#include "xseg/os/process.hpp"
#include "xseg/spare_space.hpp"
#include "xseg/tables.hpp"
#include "xseg/transport/doorbell.hpp"
#include "xseg/transport/pool.hpp"

namespace xseg {
namespace {

constexpr size_t kBuildDigits = 12;

template <typename Records, typename IsFree>
size_t first_free(const Records& records, std::string_view what, IsFree is_free) {
  const auto found = std::ranges::find_if(records, is_free);
  if (found == records.end()) throw Error("a segment holds at most {} {}", records.size(), what);
  return static_cast<size_t>(found - records.begin());
}

WorkerId free_workers(Control& control, unsigned threads) {
  std::array<bool, limits::kWorkers> taken{};
  for_each_run(control, [&](RunId, const RunRecord& run, RunState) {
    for (unsigned i = 0; i < run.profile.threads; ++i) taken[raw(run.first_worker + i)] = true;
  });
  const bool* const first = std::search_n(taken.begin(), taken.end(), threads, false);
  if (first != taken.end()) return static_cast<WorkerId>(first - taken.begin());
  throw Error("a segment holds at most {} threads", limits::kWorkers);
}

PortId add_port(const TableLock& lock, const std::string& name, const Profile& profile) {
  const auto id = static_cast<PortId>(
      first_free(lock.control().ports, "ports", [](auto& port) { return !port.in_use; }));
  PortRecord& port = *new (&lock.control()[id]) PortRecord{};
  port.run = RunId::kNone;
  port.bypasses_handled = view_of(lock.control().routes, id).route.bypasses;
  port.since = lock.segment().now();
  port.name.assign(name);
  port.latest = profile;
  port.in_use = true;
  return id;
}

Profile profile_of(const PortDescription& description, unsigned threads) {
  assert(threads >= 1 && threads <= limits::kThreads);
  assert(description.counters.size() <= limits::kCounters);
  const size_t reserved =
      std::min(description.reserved_bytes, description.largest_value.value_or(0));
  Profile profile{.kind = {},
                  .remote = {},
                  .release = {},
                  .build = {},
                  .pid_namespace = pid_namespace(),
                  .pid = ::getpid(),
                  .traits = description.traits,
                  .threads = static_cast<uint16_t>(threads),
                  .lane_choice = description.lane_choice,
                  .originates = description.largest_value.has_value(),
                  .reserved_mib = static_cast<uint16_t>((reserved + (1 << 20) - 1) >> 20)};
  profile.kind.assign(description.kind);
  profile.remote.assign(description.remote);
  profile.release.assign(version());
  profile.build.assign(build_id().substr(0, kBuildDigits));
  return profile;
}

// Sets the route of a port that has no live run.
void set_first_route(const TableLock& lock, PortId port, const std::string& next_name) {
  const Control& control = lock.control();
  // A cache that was plugged in keeps its store when it is started again.
  const Profile& profile = control[port].latest;
  if (next_name.empty() && profile.has(kHoldsState) && profile.has(kNeedsNext)) return;
  const PortId next = next_name.empty() ? PortId::kNone : port_named(control, next_name);
  if (view_of(control.routes, port).route.next == next) return;
  force_routes(lock, [&](Routes& routes) {
    routes[port].next = next;
    check_route(control, routes, port);
    note_arrival(control, routes, port);
  });
}

void warn_of_kept_route(const Control& control, PortId port, const std::string& next_name) {
  const PortId next = view_of(control.routes, port).route.next;
  if (next_name.empty() || find_port(control, next_name) == next) return;
  log(Level::kWarning,
      fmt::format("a port that is taken over keeps its route, so it does not lead to {}. Change "
                  "that with `xseg set-next`.",
                  quoted(next_name)));
}

void require_pages(const TableLock& lock, const Transport& transport, Offset start, size_t bytes,
                   bool may_use_spare) {
  const auto reserve = [&] { return transport.reserve(start, bytes); };
  if (may_use_spare ? try_with_spare_space(lock.segment().directory(), bytes, reserve) : reserve())
    return;
  throw ShmFullError(
      "the segment has no room for {} KiB more of lanes and buffers, because /dev/shm is full. "
      "Make room there, or use fewer threads.",
      bytes >> 10);
}

void add_pools(const TableLock& lock, const Transport& transport, RunRecord& run) {
  const bool may_use_spare = may_use_spare_space(lock.control(), run);
  const size_t bytes = Pool::base_bytes(run.profile);
  run.pools = transport.allocate(lock, pools_bytes(run));
  try {
    for (size_t thread = 0; thread < run.profile.threads; ++thread) {
      for (const auto& [start, size] :
           Pool::base_ranges(run.pool_of(thread), run.profile.reserved_bytes_of(thread)))
        require_pages(lock, transport, start, size, may_use_spare);
    }
  } catch (const Error&) {
    transport.free(run.pools, pools_bytes(run));
    if (may_use_spare) add_spare_space(lock.segment().directory(), bytes);
    throw;
  }
}

void add_workers(const TableLock& lock, RunId id) {
  const RunRecord& run = lock.control()[id];
  for (unsigned thread = 0; thread < run.profile.threads; ++thread) {
    lock.segment().directory().create_fifo(Doorbell::file_of(run.first_worker + thread));
    WorkerRecord& worker = *new (&lock.control()[run.first_worker + thread]) WorkerRecord{};
    worker.run = id;
    worker.paused_for = WorkerRecord::kParked;
    worker.heartbeat_ns = lock.segment().now_ns();
    worker.pool = run.pool_of(thread);
    worker.pool_lines = run.pool_lines;
    worker.pool_slots = run.profile.originates ? limits::kSlotsPerStep : 0;
  }
}

}  // namespace

void check_port_is_free(Control& control, const PortSettings& settings) {
  if (settings.name.empty()) return;
  Directory::check_name("port", settings.name, limits::kNameBytes);
  const PortId port = find_port(control, settings.name);
  for_each_run(control, [&](RunId id, const RunRecord& run, RunState state) {
    if (run.port != port || !state.is_live()) return;
    const bool has_it = control[port].run == id;
    if (has_it ? settings.takes_over : state.phase != RunPhase::kStarting) return;
    throw Error("the port {} is in use by process {}. Choose another --port.",
                quoted(settings.name), run.profile.pid);
  });
  if (port != PortId::kNone && control[port].is_supervised && !settings.is_supervised) {
    throw Error("the port {} belongs to skerry. Choose another --port.", quoted(settings.name));
  }
}

RunId add_run(const TableLock& lock, const Transport& transport, const PortSettings& settings,
              const PortDescription& description, Fd& liveness_lock) {
  Control& control = lock.control();
  check_port_is_free(control, settings);
  const Profile profile = profile_of(description, settings.threads);
  liveness_lock = lock.segment().directory().open_file(Directory::kControlFile);
  // A peer started by hand must not keep the segment's owner from starting again.
  if (settings.is_supervised || !control.has_owner)
    share_byte(liveness_lock.get(), Directory::kPresenceByte);
  RunState state{0, RunPhase::kStarting};
  do {
    state.serial = ++control.last_serial;
  } while (!try_lock_byte(liveness_lock.get(), Control::byte_of(state)));

  std::string name = settings.name;
  if (name.empty()) name = fmt::format("{:.20}-{}", description.kind, state.serial);
  // Check `next` before the new port exists, so that the error does not list the new port.
  if (!settings.next.empty() && !settings.takes_over && !settings.is_supervised)
    port_named(control, settings.next);
  PortId port = find_port(control, name);
  if (port == PortId::kNone) port = add_port(lock, name, profile);
  const bool is_vacant = live_run_of(control, port) == RunId::kNone;
  if (!is_vacant) {
    check_successor(control[port], profile);
    if (!settings.is_supervised) warn_of_kept_route(control, port, settings.next);
  } else if (!control[port].is_supervised) {
    control[port].latest = profile;
    control[port].is_anonymous = settings.name.empty();
    set_first_route(lock, port, settings.next);
  }
  control[port].is_supervised = settings.is_supervised;
  declare_counters(control, control[port].counter_table, description.counters);

  const auto id = static_cast<RunId>(first_free(
      control.runs, "runs", [](auto& run) { return run.state.load().phase == RunPhase::kFree; }));
  RunRecord& run = control[id];
  run.port = port;
  run.first_worker = free_workers(control, settings.threads);
  run.counter_table_edition = control[port].counter_table.edition;
  run.profile = profile;
  run.direct_reads = DirectReads::kNone;
  const size_t largest =
      std::max(description.largest_value.value_or(0), size_t{profile.reserved_mib} << 20);
  run.pool_lines =
      static_cast<uint32_t>(profile.originates ? Pool::bytes_for(largest) / kLineBytes : 0);
  run.pools = Offset::kNone;
  if (profile.originates) add_pools(lock, transport, run);
  add_workers(lock, id);
  run.state = state;
  if (is_vacant) give_port_to(lock, id);
  return id;
}

void give_port_to(const TableLock& lock, RunId run) {
  const RunRecord& record = lock.control()[run];
  PortRecord& port = lock.control()[record.port];
  if (port.run == run) return;
  port.latest = record.profile;
  port.is_released = false;
  ++port.runs;
  port.run = run;
}

void add_lane_group(const TableLock& lock, const Transport& transport, RunId from, RunId to) {
  Control& control = lock.control();
  if (!control.is_live(from) || !control.is_live(to)) return;
  if (find_lane_group(control, from, to) != nullptr) return;
  LaneGroup& group = control.lane_groups[first_free(
      control.lane_groups, "lane groups", [](auto& other) { return !other.ends.load().in_use(); })];
  const size_t bytes = lanes_bytes(control[from], control[to]);
  const Offset lanes = transport.allocate(lock, bytes);
  require_pages(lock, transport, lanes, bytes, true);
#ifdef __SANITIZE_THREAD__
  // This memory may have held lanes that threads of this process have left, and that another
  // process has freed. ThreadSanitizer cannot see the other process, so these loads show it the
  // ordering.
  for (const LaneGroup& old : control.lane_groups) {
    old.senders_left.load();
    old.receivers_left.load();
  }
#endif
  std::uninitialized_default_construct_n(transport.at<Lane>(lanes), bytes / sizeof(Lane));
  group.senders_left = group.receivers_closed = group.receivers_left = 0;
  group.ends = {from, to, lanes};
}

}  // namespace xseg
