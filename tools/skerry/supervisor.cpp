#include "tools/skerry/supervisor.hpp"

#include <fmt/format.h>

#include "peers/common/items/reserves.hpp"
#include "peers/common/items/settings.hpp"
#include "tools/skerry/readiness.hpp"
#include "tools/skerry/segment_setup.hpp"
#include "tools/skerry/warn.hpp"
#include "xseg/admin/dirty_data.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/admin/route_log.hpp"
#include "xseg/admin/supervision.hpp"
#include "xseg/packet_socket.hpp"
#include "xseg/spare_space.hpp"
#include "xseg/tables.hpp"

namespace skerry {

using namespace std::chrono_literals;

constexpr const char* kStopping = "STOPPING=1\nSTATUS=stopping\n";

Supervisor::Supervisor(xseg::Segment segment, Plan& plan, Signals& signals, Reloader reloader)
    : segment_(std::move(segment)),
      plan_(plan),
      signals_(signals),
      reloader_(std::move(reloader)),
      verbosity_(plan.settings.number<uint8_t>("verbose")) {
  start(std::exchange(plan.peers, {}));
  if (!signals.stop_asked()) plan.after_start();
}

void Supervisor::start(std::list<PeerPlan> peers) {
  segment_->control().verbosity = verbosity_;
  watcher_.refresh(*segment_);
  listener_ = xseg::listen_for_packets(segment_->directory(), xseg::kSupervisorSocket);
  for (PeerPlan& peer : peers) {
    if (signals_.stop_asked()) break;
    const auto after_start = peer.after_start;
    processes_.emplace_back(std::move(peer), *segment_).start(signals_);
    if (after_start) after_start(*segment_, std::bind_front(&Supervisor::run_once, this));
  }
  resize_spare_space(segment_->directory(), plan_.spare_bytes, false);
  watcher_.refresh(*segment_);
}

bool Supervisor::run_once(PeerPlan peer) {
  if (signals_.stop_asked()) return true;
  SupervisedProcess process(std::move(peer), *segment_);
  process.start(signals_);
  return process.stop(signals_) || signals_.stop_asked();
}

// The server sockets stay open throughout, so new clients wait instead of being refused.
void Supervisor::recreate_segment(const std::string& removed) {
  warn("{} was removed, so the server restarts on a new segment. {}", removed,
       xseg::kRemovalAdvice);
  reloader_.interrupt();
  verbosity_ = segment_->control().verbosity;
  std::list<PeerPlan> peers;
  for (const SupervisedProcess& process : processes_) {
    peers.push_back(process.plan());
    if (items::file_of(process.port()) != plan_.items.file) continue;
    // A reload may have changed these.
    plan_.items.bytes = process.plan().config.number("memory-limit") << 20;
    plan_.items.reserves = items::read_reserves(process.plan().config);
  }
  for (int tries_left = 3; tries_left-- != 0;) {
    // If the peer that takes dirty data is dead, nobody can flush, and a clean stop would only
    // wait. So all peers are killed, and the dirty data is restored into the new segment.
    const auto blocks_flushes = [](const SupervisedProcess& process) {
      return process.plan().takes_dirty_data && !process.is_running();
    };
    if (std::ranges::any_of(processes_, blocks_flushes)) processes_.clear();
    stop_processes();
    try {
      close_removed_segment();
      segment_.emplace(make_segment(plan_));
      changes_logged_ = 0;
      start(peers);
      plan_.after_recreation();
      return warn("the segment was made anew");
    } catch (const xseg::Error& error) {
      // The other program may not have finished removing.
      if (tries_left != 0 && segment_ && watcher_.refresh(*segment_)) continue;
      throw xseg::Error(
          fmt::format("{} was removed, and the server cannot restart: {}", removed, error.what()));
    }
  }
}

// Closes the segment once the peers have stopped, and restores the files that a normal stop would
// have left. Returns whether they hold dirty data.
bool Supervisor::close_removed_segment() {
  std::vector<std::string> lasting = plan_.lasting_files;
  if (plan_.items.warm_start != WarmStart::kOff) lasting.push_back(plan_.items.file);
  watcher_.refresh(*segment_);
  watcher_.keep_only_persistent(lasting);
  const bool has_dirty_data = watcher_.has_dirty_data();
  segment_.reset();
  watcher_.restore(plan_.segment);
  return has_dirty_data;
}

bool Supervisor::run() {
  while (!signals_.stop_asked()) {
    // This check comes first: a restarted peer would create a blank file in place of a removed one.
    if (const std::optional<std::string> removed = watcher_.refresh(*segment_)) {
      recreate_segment(*removed);
      continue;
    }
    resize_spare_space(segment_->directory(), plan_.spare_bytes,
                       std::ranges::any_of(processes_, &SupervisedProcess::is_starting));
    read_tool_requests();
    std::chrono::milliseconds pause = poll_processes();
    reloader_.poll(processes_, *segment_);
    if (reloader_.is_busy()) pause = std::min(pause, 1ms);
    for (const SupervisedProcess& process : processes_) {
      if (!process.has_given_up()) continue;
      warn("{} keeps crashing, so this node stops. Start it again, and it is refilled.",
           process.port());
      notify_service_manager(kStopping);
      stop();
      return false;
    }
    std::vector<int> sockets{listener_.get()};
    for (const xseg::Fd& tool : tools_) sockets.push_back(tool.get());
    signals_.wait(pause, sockets);
  }
  notify_service_manager(kStopping);
  plan_.before_stop([this] { signals_.wait(std::min(poll_processes(), 10ms)); });
  return stop();
}

std::chrono::milliseconds Supervisor::poll_processes() {
  const bool reloads = signals_.take_reload_request();
  if (reloads) reloader_.request();
  log_route_changes();
  std::chrono::milliseconds pause = 1s;  // Route changes and removals are found only by polling.
  for (SupervisedProcess& process : processes_) {
    if (reloads) process.forward_sighup();
    pause = std::min(pause, process.poll());
  }
  return pause;
}

void Supervisor::log_route_changes() {
  for (const xseg::RouteChange& change :
       changes_since(segment_->control().routes, changes_logged_)) {
    const uint64_t missed = change.number - std::exchange(changes_logged_, change.number) - 1;
    if (missed != 0) warn("{} changes of routes came too fast to be logged", missed);
    warn("{}", text_of(change));
  }
}

bool Supervisor::stop_processes() {
  log_route_changes();
  bool is_clean = true;
  for (; !processes_.empty(); processes_.pop_back()) {
    const xseg::PortId port = find_port(segment_->control(), processes_.back().port());
    if (port != xseg::PortId::kNone &&
        (segment_->control()[port].latest.traits & xseg::kHoldsState) != 0) {
      flush_unsupervised_caches();
    }
    is_clean &= processes_.back().stop(signals_);
  }
  return is_clean;
}

bool Supervisor::stop() {
  const bool is_clean = stop_processes();
  const bool has_dirty_data = watcher_.refresh(*segment_)
                                  ? close_removed_segment()
                                  : !segment_->directory().dirty_files().empty();
  if (!has_dirty_data) return is_clean;
  warn(
      "dirty data stays in the segment {}. The next start writes it out, unless "
      "the machine restarts first.",
      xseg::quoted(plan_.segment));
  return false;
}

// Hand-started caches have to flush while the peers on their route to the store still run.
void Supervisor::flush_unsupervised_caches() const {
  for (const xseg::PortReport& port : xseg::report_ports(*segment_)) {
    try {
      if (port.is_supervised || port.dirty_bytes == 0) continue;
      await_clean(*segment_, port.id, xseg::kStopTimeout);
    } catch (const xseg::Error& error) {
      warn("{}", error.what());
    }
  }
}

void Supervisor::read_tool_requests() {
  while (xseg::Fd tool = xseg::accept_packets(listener_.get())) tools_.push_back(std::move(tool));
  tools_.remove_if([this](xseg::Fd& tool) {
    xseg::Packet request;
    const xseg::Transfer transfer = xseg::receive_packet(tool.get(), request);
    if (transfer == xseg::Transfer::kDone) handle_request(request.bytes, std::move(tool));
    return transfer != xseg::Transfer::kLater;
  });
}

void Supervisor::handle_request(const std::string& request, xseg::Fd requester) {
  const std::optional<std::string> port = xseg::port_to_restart(request);
  for (SupervisedProcess& process : processes_) {
    if (process.port() == port) return process.request_upgrade(std::move(requester));
  }
  const std::string reason = "skerry does not know the request " + xseg::quoted(request);
  xseg::answer_refused(requester.get(), reason + ". Use the xseg of its release.");
}

}  // namespace skerry
