#include "xseg/binding.hpp"

#include <bit>
#include <cassert>
#include <memory>

#include <fmt/format.h>

#include "xseg/layout/lane.hpp"
#include "xseg/pool.hpp"
#include "xseg/routes.hpp"

namespace xseg {
namespace {

std::string fifo_name(WorkerId worker) { return fmt::format("doorbell-{}", raw(worker)); }

PortId find_port(const Control& control, std::string_view name) {
  const auto ports = control.ports.shown();
  for (size_t i = 0; i < ports.size(); ++i) {
    if (ports[i].name.view() == name) return static_cast<PortId>(i);
  }
  return PortId::kNone;
}

}  // namespace

size_t transport_bytes_for(unsigned threads, size_t largest_value, unsigned next_threads) {
  return threads * (Pool::bytes_for(largest_value) + next_threads * sizeof(Lane));
}

Binding::Binding(Segment& segment, const PortSettings& settings, const PortDescription& description)
    : segment_(segment), transport_(segment) {
  assert(settings.threads >= 1 && settings.threads <= limits::kThreads);
  Directory::check_name("port", settings.name, limits::kNameBytes);
  const ByteLock lock = segment.administer();
  const RunId next = settings.next.empty() ? RunId::kNone : serving_run(settings.next);
  const PortId port = claim_port(settings.name);
  set_next(segment.control().routes, port, next == RunId::kNone ? PortId::kNone : run(next).port);
  add_run(port, settings.threads, description);
  if (next != RunId::kNone) link_to(next);
}

void Binding::set_phase(RunPhase phase) { segment_.control().runs.records[raw(id_)].phase = phase; }

Lane& Binding::lane(const LinkRecord& link, unsigned from_thread, unsigned to_thread) const {
  return transport_.at<Lane>(link.lanes)[from_thread * run(link.to).threads + to_thread];
}

Doorbell Binding::doorbell(WorkerId worker) {
  const std::lock_guard lock(fifos_mutex_);
  Fd& fifo = fifos_[worker];
  if (!fifo) fifo = segment_.directory().open_file(fifo_name(worker));
  return {segment_.control().workers[raw(worker)].asleep, fifo.get()};
}

RunId Binding::serving_run(const std::string& port) const {
  const PortId id = find_port(segment_.control(), port);
  const RunId run =
      id == PortId::kNone ? RunId::kNone : segment_.control().ports.records[raw(id)].run.load();
  if (run == RunId::kNone || !segment_.is_alive(run)) {
    throw Error(fmt::format("no peer serves the port {}. Start that peer first.", quoted(port)));
  }
  return run;
}

PortId Binding::claim_port(const std::string& name) {
  auto& ports = segment_.control().ports;
  if (const PortId id = find_port(segment_.control(), name); id != PortId::kNone) {
    const RunId last = ports.records[raw(id)].run;
    if (last != RunId::kNone && segment_.is_alive(last)) {
      throw Error(fmt::format("the port {} is in use by process {}. Choose another --port.",
                              quoted(name), run(last).pid));
    }
    return id;
  }
  PortRecord& port = ports.next("ports");
  port.name.assign(name);
  port.run = RunId::kNone;
  ports.show_next();
  return static_cast<PortId>(ports.size() - 1);
}

void Binding::add_run(PortId port, unsigned threads, const PortDescription& description) {
  assert(description.counters.size() <= limits::kCounters);
  assert(std::has_single_bit(description.partitions) &&
         description.partitions <= limits::kPartitions);
  Control& control = segment_.control();
  const auto earlier = control.runs.shown();
  RunRecord& record = control.runs.next("runs");
  record.first_worker =
      earlier.empty() ? WorkerId{} : earlier.back().first_worker + earlier.back().threads;
  if (raw(record.first_worker) + threads > limits::kWorkers) {
    throw Error(fmt::format("a segment holds at most {} threads", limits::kWorkers));
  }
  record.kind.assign(description.kind);
  record.phase = RunPhase::kStarting;
  record.traits = description.traits;
  record.pid = ::getpid();
  record.port = port;
  record.threads = static_cast<uint16_t>(threads);
  record.lane_choice = description.lane_choice;
  record.partitions = static_cast<uint8_t>(description.partitions);
  record.counter_count = static_cast<uint32_t>(description.counters.size());
  for (size_t i = 0; i < description.counters.size(); ++i) {
    record.counter_names[i].assign(description.counters[i]);
  }
  const size_t pool_bytes =
      description.largest_value ? Pool::bytes_for(*description.largest_value) : 0;
  record.pool_lines = static_cast<uint32_t>(pool_bytes / kLineBytes);
  record.pools = pool_bytes == 0 ? Offset::kNone : transport_.allocate(threads * pool_bytes);
  for (unsigned i = 0; i < threads; ++i) {
    segment_.directory().create_fifo(fifo_name(record.first_worker + i));
  }

  id_ = static_cast<RunId>(earlier.size());
  segment_.live_as(id_);
  control.runs.show_next();
  control.ports.records[raw(port)].run = id_;
}

void Binding::link_to(RunId next) {
  auto& links = segment_.control().links;
  LinkRecord& link = links.next("links");
  const size_t lanes = size_t{record().threads} * run(next).threads;
  link = {.from = id_, .to = next, .lanes = transport_.allocate(lanes * sizeof(Lane))};
  transport_.require(link.lanes, lanes * sizeof(Lane));
  std::uninitialized_default_construct_n(transport_.at<Lane>(link.lanes), lanes);
  links.show_next();
}

}  // namespace xseg
