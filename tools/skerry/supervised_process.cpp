#include "tools/skerry/supervised_process.hpp"

#include <fmt/format.h>

#include "tools/skerry/warn.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/admin/supervision.hpp"
#include "xseg/tables.hpp"

namespace skerry {

using namespace std::chrono_literals;
using std::chrono::milliseconds;

void SupervisedProcess::start(Signals& signals) {
  launch();
  while (!peer_->serves(segment_, port())) {
    signals.wait(1ms);
    if (signals.stop_asked()) return;
    if (peer_->has_ended())
      throw xseg::Error(port() + " " + peer_->exit_text() + " while starting");
  }
  has_served_ = true;
}

milliseconds SupervisedProcess::poll() {
  std::erase_if(retiring_, [&](const std::unique_ptr<Child>& old) {
    if (!old->has_ended()) return false;
    if (!old->succeeds()) warn("the old {} {}", port(), old->exit_text());
    return true;
  });
  poll_upgrade();
  // During a take-over the peer is never restarted: however it ends, its successor is starting.
  if (!upgrade_ || !upgrade_->is_taking_over()) poll_peer();
  if (!requests_.empty() || (peer_ && !has_served_)) return 1ms;
  return peer_ ? 1h : std::max(std::chrono::ceil<milliseconds>(restart_at_ - Clock::now()), 0ms);
}

// A child starts with the signal blocked, so it is safe to send at any time.
void SupervisedProcess::forward_sighup() const {
  signal(SIGHUP);
  if (upgrade_ && upgrade_->successor) upgrade_->successor->signal(SIGHUP);
}

void SupervisedProcess::signal(int number) const {
  if (peer_) peer_->signal(number);
  for (const auto& old : retiring_) old->signal(number);
}

bool SupervisedProcess::stop(Signals& signals) {
  upgrade_.reset();
  for (const Request& request : requests_)
    xseg::answer_refused(request.requester.get(), "skerry is stopping");
  // SIGCONT goes first. Sent to a peer that is already exiting, it could hang LeakSanitizer.
  signal(SIGCONT);
  signal(SIGTERM);
  if (peer_) retiring_.push_back(std::move(peer_));
  const Clock::time_point deadline = Clock::now() + plan_.stop_timeout;
  bool is_clean = true;
  for (const auto& child : retiring_) {
    while (!child->has_ended() && Clock::now() < deadline) signals.wait(100ms);
    child->signal(SIGKILL);
    if (child->succeeds()) continue;
    is_clean = false;
    warn("{} {} while stopping", port(), child->exit_text());
  }
  return is_clean;
}

void SupervisedProcess::launch() {
  const bool starts_empty =
      restart_policy_.suspects_data() && plan_.config.manifest().find("start-empty") != nullptr;
  if (starts_empty) warn("{} keeps crashing, so it starts empty", port());
  started_ = Clock::now();
  has_served_ = false;
  peer_ = std::make_unique<Child>(plan_.command(starts_empty ? "--start-empty" : ""));
}

void SupervisedProcess::poll_peer() {
  if (peer_ && !has_served_ && peer_->serves(segment_, port())) {
    has_served_ = true;
    if (restart_policy_.suspects_data()) restart_policy_.forget_crashes();
  }
  if (peer_ && peer_->has_ended()) {
    segment_.mark_dead_runs();
    const auto uptime = std::chrono::duration_cast<milliseconds>(Clock::now() - started_);
    const milliseconds delay =
        peer_->found_shm_full() ? 1s : restart_policy_.on_exit(uptime, peer_->has_crashed());
    warn("{} {}; restarting it{}", port(), peer_->exit_text(),
         delay == 0ms ? "" : fmt::format(" in {} ms", delay.count()));
    restart_at_ = Clock::now() + delay;
    peer_.reset();
  }
  if (peer_ || Clock::now() < restart_at_ || has_given_up()) return;
  try {
    launch();
  } catch (const xseg::Error& error) {
    warn("{}", error.what());
    restart_at_ = Clock::now() + 1s;
  }
}

void SupervisedProcess::poll_upgrade() {
  if (answer_deadline_ && (retiring_.empty() || Clock::now() >= *answer_deadline_)) {
    answer_deadline_.reset();
    xseg::answer_done(requests_.front().requester.get(),
                      segment_.control()[find_port(segment_.control(), port())].latest.pid);
    requests_.pop_front();
  }
  if (requests_.empty() || answer_deadline_) return;
  const bool reloads = requests_.front().settings.has_value();
  try {
    advance(upgrade_ ? *upgrade_ : upgrade_.emplace(next_plan(), segment_, reloads));
    if (reloads) has_reload_failed_ = false;
  } catch (const xseg::Error& error) {
    const std::string reason = fmt::format("{} stays with the {} that it had: {}", port(),
                                           reloads ? "settings" : "program", error.what());
    has_reload_failed_ |= reloads;
    warn("{}", reason);
    upgrade_.reset();
    segment_.mark_dead_runs();
    // If the failed successor had already taken the port, the old process is now retiring. That may
    // take as long as its clients stay, so a new process is started without waiting for it.
    if (peer_ && has_served_ && !peer_->has_ended() && !peer_->serves(segment_, port()))
      retiring_.push_back(std::move(peer_));
    xseg::answer_refused(requests_.front().requester.get(), reason);
    requests_.pop_front();
  }
}

PeerPlan SupervisedProcess::next_plan() const {
  if (const auto& settings = requests_.front().settings) return plan_.reloaded(*settings);
  PeerPlan plan = plan_;
  plan.program = plan.program.now_on_disk();
  return plan;
}

void SupervisedProcess::advance(Upgrade& upgrade) {
  if (!upgrade.is_taking_over()) {
    if (state_of(segment_, find_port(segment_.control(), port())) == xseg::PortState::kStalled) {
      throw xseg::Error("it is stalled, and could not hand over. Let it go on, or kill it");
    }
    if (upgrade.is_checked() && (!peer_ || has_served_)) upgrade.take_over(peer_.get());
    return;
  }
  if (!upgrade.is_serving()) return;
  if (peer_) retiring_.push_back(std::move(peer_));
  peer_ = std::move(upgrade.successor);
  plan_ = std::move(upgrade.plan);
  upgrade_.reset();
  started_ = Clock::now();
  has_served_ = true;
  restart_policy_ = {};
  answer_deadline_ = Clock::now() + 1s;
  warn("{} was replaced by process {}, {}", port(), peer_->pid(),
       requests_.front().settings ? "to reload its settings" : "as asked");
}

}  // namespace skerry
