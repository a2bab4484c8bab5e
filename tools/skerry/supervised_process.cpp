#include "tools/skerry/supervised_process.hpp"

#include <fmt/format.h>

#include "xseg/admin/report.hpp"
#include "xseg/admin/supervision.hpp"
#include "xseg/log.hpp"
#include "xseg/tables.hpp"

namespace skerry {
namespace {

using namespace std::chrono_literals;
using std::chrono::milliseconds;

void warn(std::string_view message) { xseg::log(xseg::Level::kWarning, message); }

}  // namespace

void SupervisedProcess::start(Signals& signals) {
  launch();
  while (!peer_->serves(segment_, port())) {
    signals.wait(1ms);
    if (signals.stop_asked()) return;
    if (peer_->has_ended()) throw xseg::Error(port() + " " + peer_->fate() + " while starting");
  }
  has_served_ = true;
}

milliseconds SupervisedProcess::tend() {
  std::erase_if(retiring_, [&](const std::unique_ptr<Child>& old) {
    if (!old->has_ended()) return false;
    if (!old->succeeds()) warn(fmt::format("the old {} {}", port(), old->fate()));
    return true;
  });
  tend_upgrade();
  // In a take-over the peer ends by design. If it crashes instead, its successor is on its way.
  if (!upgrade_ || !upgrade_->is_taking_over()) tend_peer();
  if (!askers_.empty() || (peer_ && !has_served_)) return 1ms;
  return peer_ ? 1h : std::max(std::chrono::ceil<milliseconds>(restart_at_ - Clock::now()), 0ms);
}

void SupervisedProcess::reload() {
  if (!plan_.is_replaced_at_reload()) return signal(SIGHUP);
  if (askers_.size() < 2 || askers_.back()) askers_.emplace_back();
}

void SupervisedProcess::signal(int number) const {
  if (peer_) peer_->signal(number);
  for (const auto& old : retiring_) old->signal(number);
}

bool SupervisedProcess::stop(Signals& signals) {
  upgrade_.reset();
  for (const xseg::Fd& asker : askers_) xseg::answer_refused(asker.get(), "skerry is stopping");
  signal(SIGCONT);  // First: to a peer that is exiting, it could hang LeakSanitizer's check.
  signal(SIGTERM);
  if (peer_) retiring_.push_back(std::move(peer_));
  const Clock::time_point deadline = Clock::now() + plan_.time_to_stop;
  bool is_clean = true;
  for (const auto& child : retiring_) {
    while (!child->has_ended() && Clock::now() < deadline) signals.wait(100ms);
    child->signal(SIGKILL);
    if (child->succeeds()) continue;
    is_clean = false;
    warn(fmt::format("{} {} while stopping", port(), child->fate()));
  }
  return is_clean;
}

void SupervisedProcess::launch() {
  const bool starts_empty =
      back_off_.distrusts_data() && plan_.config.manifest().find("start-empty") != nullptr;
  if (starts_empty) warn(port() + " keeps crashing, so it starts empty");
  started_ = Clock::now();
  has_served_ = false;
  peer_ = std::make_unique<Child>(plan_.command(starts_empty ? "--start-empty" : ""));
}

void SupervisedProcess::tend_peer() {
  if (peer_ && !has_served_ && peer_->serves(segment_, port())) {
    has_served_ = true;
    if (back_off_.distrusts_data()) back_off_.note_fresh_data();
  }
  if (peer_ && peer_->has_ended()) note_end();
  if (peer_ || Clock::now() < restart_at_ || has_given_up()) return;
  try {
    launch();
  } catch (const xseg::Error& error) {
    warn(error.what());
    restart_at_ = Clock::now() + 1s;
  }
}

void SupervisedProcess::note_end() {
  segment_.notice_deaths();
  const auto lived = std::chrono::duration_cast<milliseconds>(Clock::now() - started_);
  const milliseconds pause =
      peer_->found_shm_full() ? 1s : back_off_.note_end(lived, peer_->ended_by_own_fault());
  warn(fmt::format("{} {}; restarting it{}", port(), peer_->fate(),
                   pause == 0ms ? "" : fmt::format(" in {} ms", pause.count())));
  restart_at_ = Clock::now() + pause;
  peer_.reset();
}

void SupervisedProcess::tend_upgrade() {
  if (answer_by_ && (retiring_.empty() || Clock::now() >= *answer_by_)) {
    answer_by_.reset();
    xseg::answer_done(askers_.front().get(),
                      segment_.control()[find_port(segment_.control(), port())].latest.pid);
    askers_.pop_front();
  }
  if (askers_.empty() || answer_by_) return;
  try {
    advance(upgrade_ ? *upgrade_ : upgrade_.emplace(next_plan(), segment_));
  } catch (const xseg::Error& error) {
    const std::string reason = fmt::format("{} stays with the {} that it had: {}", port(),
                                           askers_.front() ? "program" : "settings", error.what());
    warn(reason);
    upgrade_.reset();
    segment_.notice_deaths();
    // If the port was taken from it, the peer is retiring, which may last as long as its clients.
    if (peer_ && has_served_ && !peer_->has_ended() && !peer_->serves(segment_, port())) {
      retiring_.push_back(std::move(peer_));
    }
    xseg::answer_refused(askers_.front().get(), reason);
    askers_.pop_front();
  }
}

PeerPlan SupervisedProcess::next_plan() const {
  PeerPlan plan = plan_;
  if (askers_.front()) {
    plan.program = plan.program.now_on_disk();
  } else {
    plan.reload_from(reread_());
  }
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
  peer_ = upgrade.take_successor();
  plan_ = upgrade.take_plan();
  upgrade_.reset();
  started_ = Clock::now();
  has_served_ = true;
  back_off_ = {};
  answer_by_ = Clock::now() + 1s;
  warn(fmt::format("{} was replaced by process {}, {}", port(), peer_->pid(),
                   askers_.front() ? "as asked" : "to reload its settings"));
}

}  // namespace skerry
