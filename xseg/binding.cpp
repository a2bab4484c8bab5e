#include "xseg/binding.hpp"

#include "xseg/admin/repair.hpp"
#include "xseg/layout/lane.hpp"
#include "xseg/log.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/tables.hpp"
#include "xseg/transport/pool.hpp"

namespace xseg {

size_t transport_bytes_for(unsigned threads, size_t largest_value, unsigned next_threads) {
  return threads * (Pool::usual_bytes_for(largest_value) + next_threads * sizeof(Lane));
}

size_t largest_value_on(Control& control) {
  size_t largest = size_t{1} << 20;
  for_each_run(control, [&](RunId, const RunRecord& run, RunState) {
    const bool has_clients =
        !run.profile.has(kLeavesHost | kOnlyAsks) && run.profile.remote.size == 0;
    if (run.pools == Offset::kNone || !has_clients) return;
    largest = std::max(largest, Pool::largest_value_in(run.pool_lines * kLineBytes));
  });
  return largest;
}

size_t reserved_bytes_of(Control& control, std::string_view port) {
  const PortId id = find_port(control, port);
  return id == PortId::kNone ? 0 : size_t{control[id].latest.reserved_mib} << 20;
}

Binding::Binding(const Segment& segment, const PortSettings& settings,
                 const PortDescription& description)
    : segment_(segment),
      control_(segment.control()),
      transport_(segment),
      request_timeout_(description.request_timeout),
      reads_directly_(description.reads_directly) {
  segment.mark_dead_runs();
  {
    const TableLock lock(segment);
    repair(lock, transport_);
    try {
      id_ = add_run(lock, transport_, settings, description, liveness_lock_);
    } catch (const Error&) {
      repair(lock, transport_);  // `add_run` may have added a port before it failed.
      throw;
    }
    had_port_ = port().run == id_;
  }
  segment.announce();
}

Binding::~Binding() {
  liveness_lock_ = Fd();
  try {
    segment_.mark_dead_runs();
    try_to_repair();
  } catch (const Error&) {
    // Other processes will clean up, as they do after a crash.
  }
}

void Binding::take_port() {
  if (had_port_) return;
  give_port_to(TableLock(segment_), id_);
  had_port_ = true;
  segment_.announce();
}

void Binding::allow(DirectReads reads) const {
  control_[id_].direct_reads = reads;
  segment_.announce();
}

Mapping Binding::map_items(const std::string& file, size_t bytes) {
  const std::lock_guard lock(items_mutex_);
  const Fd fd = segment_.open_file(file);
  const auto status = status_of(fd.get());
  if (static_cast<size_t>(status.st_size) < bytes)
    throw Error("{} does not have the size that its port gives", segment_.directory().path(file));
  if (!items_ || items_file_ != std::pair(status.st_dev, status.st_ino) ||
      items_->bytes().size() < bytes) {
    items_.emplace(fd.get(), bytes, Mapping::Access::kRead);
    items_file_ = {status.st_dev, status.st_ino};
  }
  return *items_;
}

void Binding::handle_bypasses(uint32_t bypasses, const std::function<void()>& forget) {
  const std::lock_guard lock(bypass_mutex_);
  std::atomic<uint32_t>& handled = control_[record().port].bypasses_handled;
  if (static_cast<int32_t>(bypasses - handled) <= 0) return;
  log(Level::kWarning,
      quoted_name(port()) + " forgets what it holds, because requests were routed around it");
  forget();
  handled = bypasses;
}

bool Binding::try_to_add_lanes(RunId next) {
  const TableLock lock(segment_, std::try_to_lock);
  if (lock) add_lane_group(lock, transport_, id_, next);
  return static_cast<bool>(lock);
}

bool Binding::try_to_repair() {
  if (!has_dead_runs(control_)) return true;
  const TableLock lock(segment_, std::try_to_lock);
  if (lock) repair(lock, transport_);
  return static_cast<bool>(lock);
}

Lane& Binding::lane(LaneGroupEnds ends, unsigned from_thread, unsigned to_thread) const {
  return transport_.at<Lane>(
      ends.lanes)[from_thread * control_[ends.to].profile.threads + to_thread];
}

Doorbell Binding::doorbell(WorkerId worker) {
  const std::lock_guard lock(fifos_mutex_);
  Fd& fifo = fifos_[worker];
  if (!fifo) fifo = segment_.directory().open_file(Doorbell::file_of(worker));
  return {control_[worker].asleep, fifo.get()};
}

}  // namespace xseg
