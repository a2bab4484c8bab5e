#include "xseg/admin/dirty_data.hpp"

#include <thread>

#include <fmt/format.h>

#include "xseg/tables.hpp"

namespace xseg {

using namespace std::chrono_literals;

constexpr int64_t kFlushLeaseNs = 250ms / 1ns;
// Long enough for a peer to retry after its store has been repaired.
constexpr std::chrono::microseconds kFaultTimeout = 2500ms;

Status fault_of(Control& control, PortId port) {
  const RunId run = live_run_of(control, port);
  if (run == RunId::kNone) return Status::kOk;
  for (const WorkerRecord& worker : workers_of(control, control[run])) {
    if (const Status fault = worker.fault; fault != Status::kPending) return fault;
  }
  return Status::kOk;
}

void await_clean(const Segment& segment, PortId port, std::chrono::microseconds timeout) {
  Control& control = segment.control();
  PortRecord& record = control[port];
  uint64_t least = UINT64_MAX;
  for (int64_t progress_ns = 0;; std::this_thread::sleep_for(1ms)) {
    const int64_t now_ns = segment.now_ns();
    if (record.clean_until_ns.exchange(now_ns + kFlushLeaseNs) <= now_ns) segment.announce();
    const uint64_t dirty = record.dirty_bytes;
    if (dirty == 0) return;
    if (dirty < least) progress_ns = now_ns;
    least = std::min(least, dirty);

    segment.mark_dead_runs();
    const std::chrono::nanoseconds waited(now_ns - progress_ns);
    const Status fault = fault_of(control, port);
    const bool is_dead = live_run_of(control, port) == RunId::kNone;
    std::string cause;
    if (is_dead && (!record.is_supervised || waited > kFaultTimeout)) {
      cause = "it is dead. Start it again";
    } else if (fault != Status::kOk && waited > std::min(timeout, kFaultTimeout)) {
      cause = fmt::format("its store fails ({}). Put that right, and it goes on", name_of(fault));
    } else if (waited > timeout) {
      cause = fmt::format("it has written none out for {:g} s. `xseg top` shows what it waits for",
                          std::chrono::duration<double>(timeout).count());
    } else {
      continue;
    }
    throw Error("{} holds {} KiB of dirty data, and {}.", quoted_name(record),
                (dirty + 1023) / 1024, cause);
  }
}

}  // namespace xseg
