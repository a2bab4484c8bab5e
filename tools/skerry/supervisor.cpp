#include "tools/skerry/supervisor.hpp"

#include <fmt/format.h>

#include "tools/skerry/console.hpp"
#include "tools/skerry/segment_maker.hpp"
#include "xseg/admin/dirty_data.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/admin/route_log.hpp"
#include "xseg/admin/supervision.hpp"
#include "xseg/log.hpp"
#include "xseg/packet_socket.hpp"
#include "xseg/spare_space.hpp"
#include "xseg/tables.hpp"

namespace skerry {

using namespace std::chrono_literals;

Supervisor::Supervisor(xseg::Segment segment, Plan& plan, Signals& signals,
                       SupervisedProcess::Reread reread)
    : segment_(std::move(segment)), plan_(plan), signals_(signals), reread_(std::move(reread)) {
  if (plan.flusher) plan.flusher->program.file.reset();
  start(std::exchange(plan.peers, {}));
  if (!signals.stop_asked()) plan.after_start();
}

bool Supervisor::takes_dirty_data(const SupervisedProcess& process) const {
  return plan_.flusher && plan_.flusher->config.text("next") == process.port();
}

void Supervisor::start(std::list<PeerPlan> peers) {
  held_files_.refresh(*segment_);
  listener_ = xseg::listen_for_packets(segment_->directory(), xseg::kSupervisorSocket);
  for (PeerPlan& peer : peers) {
    if (signals_.stop_asked()) break;
    processes_.emplace_back(std::move(peer), *segment_, reread_).start(signals_);
    if (takes_dirty_data(processes_.back())) write_out_leftovers();
  }
  tend_spare_space(segment_->directory(), plan_.spare_bytes, false);
  held_files_.refresh(*segment_);
}

// What an earlier segment left may be of another shape, or from a port that this one will not have.
// A cache flushes as it stops, so one is started on each such file, and stopped.
void Supervisor::write_out_leftovers() {
  for (const std::string& file : segment_->directory().dirty_files()) {
    if (signals_.stop_asked()) return;
    xseg::log(xseg::Level::kWarning, "writing out the dirty data that was left in " + file);
    PeerPlan plan = *plan_.flusher;
    plan.program = plan.program.now_on_disk();
    plan.config.set("flush-file", file);
    SupervisedProcess process(std::move(plan), *segment_, reread_);
    process.start(signals_);
    if (process.stop(signals_) || signals_.stop_asked()) continue;
    throw xseg::Error(fmt::format(
        "the dirty data could not be written out, and is kept. Put the store right and start "
        "again, or give the data up with `xseg destroy --force {}`.",
        plan_.segment));
  }
}

// The sockets stay open meanwhile, so new clients only wait.
void Supervisor::recreate_segment(const std::string& removed) {
  xseg::log(xseg::Level::kWarning,
            fmt::format("{} was removed, so the server restarts on a new segment. {}", removed,
                        xseg::kRemovalAdvice));
  std::list<PeerPlan> peers;
  for (const SupervisedProcess& process : processes_) peers.push_back(process.plan());
  for (int tries_left = 3; tries_left-- != 0;) {
    // With the store's peer dead, a cache could only wait. Its dirty data is restored instead.
    const auto is_dead_store = [this](const SupervisedProcess& process) {
      return takes_dirty_data(process) && !process.is_running();
    };
    if (std::ranges::any_of(processes_, is_dead_store)) processes_.clear();
    stop_processes();
    try {
      close_removed_segment();
      segment_.emplace(make_segment(plan_));
      changes_logged_ = 0;
      start(peers);
      plan_.after_recreation();
      return xseg::log(xseg::Level::kWarning, "the segment was made anew");
    } catch (const xseg::Error& error) {
      // The other program may not have finished removing.
      if (tries_left != 0 && segment_ && held_files_.refresh(*segment_)) continue;
      throw xseg::Error(
          fmt::format("{} was removed, and the server cannot restart: {}", removed, error.what()));
    }
  }
}

// The peers have stopped. It leaves the folder as a stop would have, and says whether that has
// dirty data.
bool Supervisor::close_removed_segment() {
  std::vector<std::string> lasting = plan_.lasting_files;
  if (plan_.items.warmth != Warmth::kCold) lasting.push_back(plan_.items.file);
  held_files_.refresh(*segment_);
  held_files_.keep_leftovers(lasting);
  const bool has_dirty_data = held_files_.has_dirty_data();
  segment_.reset();
  held_files_.restore(plan_.segment);
  return has_dirty_data;
}

bool Supervisor::run() {
  while (!signals_.stop_asked()) {
    // Before a dead peer is restarted, which would make a blank file in the place of a lost one.
    if (const std::optional<std::string> removed = held_files_.refresh(*segment_)) {
      recreate_segment(*removed);
      continue;
    }
    tend_spare_space(segment_->directory(), plan_.spare_bytes,
                     std::ranges::any_of(processes_, &SupervisedProcess::is_starting));
    hear_tools();
    const std::chrono::milliseconds pause = tend_processes();
    if (const auto process = std::ranges::find_if(processes_, &SupervisedProcess::has_given_up);
        process != processes_.end()) {
      xseg::log(xseg::Level::kWarning,
                process->port() +
                    " keeps crashing, so this node stops. Start it again, and it is refilled.");
      notify_stopping();
      stop();
      return false;
    }
    std::vector<int> sockets{listener_.get()};
    for (const xseg::Fd& tool : tools_) sockets.push_back(tool.get());
    signals_.wait(pause, sockets);
  }
  notify_stopping();
  plan_.before_stop([this] { signals_.wait(std::min(tend_processes(), 10ms)); });
  return stop();
}

std::chrono::milliseconds Supervisor::tend_processes() {
  const bool reloads = signals_.take_reload();
  log_route_changes();
  std::chrono::milliseconds pause = 1s;  // Nothing wakes it for those.
  for (SupervisedProcess& process : processes_) {
    if (reloads) process.reload();
    pause = std::min(pause, process.tend());
  }
  return pause;
}

void Supervisor::log_route_changes() {
  for (const xseg::RouteChange& change :
       changes_since(segment_->control().routes, changes_logged_)) {
    if (const uint64_t missed = change.number - std::exchange(changes_logged_, change.number) - 1) {
      xseg::log(xseg::Level::kWarning,
                fmt::format("{} changes of routes came too fast to be logged", missed));
    }
    xseg::log(xseg::Level::kWarning, text_of(change));
  }
}

bool Supervisor::stop_processes() {
  log_route_changes();
  bool is_clean = true;
  for (; !processes_.empty(); processes_.pop_back()) {
    const xseg::PortId port = find_port(segment_->control(), processes_.back().port());
    if (port != xseg::PortId::kNone &&
        (segment_->control()[port].latest.traits & xseg::kHoldsState) != 0) {
      clean_guests();
    }
    is_clean &= processes_.back().stop(signals_);
  }
  return is_clean;
}

bool Supervisor::stop() {
  const bool is_clean = stop_processes();
  const bool has_dirty_data = held_files_.refresh(*segment_)
                                  ? close_removed_segment()
                                  : !segment_->directory().dirty_files().empty();
  if (!has_dirty_data) return is_clean;
  xseg::log(xseg::Level::kWarning,
            fmt::format("dirty data stays in the segment {}. The next start writes it out, unless "
                        "the machine restarts first.",
                        xseg::quoted(plan_.segment)));
  return false;
}

// Caches that were started by hand need their routes to the store for this.
void Supervisor::clean_guests() const {
  for (const xseg::PortReport& port : xseg::report_ports(*segment_)) {
    try {
      if (port.is_supervised || port.dirty_bytes == 0) continue;
      await_clean(*segment_, port.id, xseg::kStopTimeout);
    } catch (const xseg::Error& error) {
      xseg::log(xseg::Level::kWarning, error.what());
    }
  }
}

void Supervisor::hear_tools() {
  while (xseg::Fd tool = xseg::accept_packets(listener_.get())) tools_.push_back(std::move(tool));
  tools_.remove_if([this](xseg::Fd& tool) {
    xseg::Packet request;
    const xseg::Transfer transfer = xseg::receive_packet(tool.get(), request);
    if (transfer == xseg::Transfer::kDone) act_on(request.bytes, std::move(tool));
    return transfer != xseg::Transfer::kLater;
  });
}

void Supervisor::act_on(const std::string& request, xseg::Fd asker) {
  const std::optional<std::string> port = xseg::port_to_restart(request);
  for (SupervisedProcess& process : processes_) {
    if (process.port() == port) return process.ask_for_upgrade(std::move(asker));
  }
  xseg::answer_refused(asker.get(), "skerry does not know the request " + xseg::quoted(request) +
                                        ". Use the xseg of its release.");
}

}  // namespace skerry
