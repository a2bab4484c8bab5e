#pragma once

#include <deque>
#include <list>

#include "tools/common/signals.hpp"
#include "tools/skerry/back_off.hpp"
#include "tools/skerry/upgrade.hpp"

namespace skerry {

// Keeps one port served: it starts the peer, starts it again when it dies, and replaces it when
// asked. Only `start` and `stop` wait.
class SupervisedProcess {
 public:
  // Returns the settings as they would be at a start now. It may throw xseg::Error.
  using Reread = std::function<Settings()>;

  SupervisedProcess(PeerPlan plan, const xseg::Segment& segment, Reread reread)
      : plan_(std::move(plan)), segment_(segment), reread_(std::move(reread)) {}

  const std::string& port() const { return plan_.port; }
  // As the last upgrade or reload has left it.
  const PeerPlan& plan() const { return plan_; }
  bool is_running() const { return peer_ && !peer_->has_ended(); }
  // Whether a process is yet to start, or to take over.
  bool is_starting() const { return !is_running() || !has_served_ || !askers_.empty(); }
  bool has_given_up() const { return plan_.must_keep_state && back_off_.distrusts_data(); }

  // Returns once the peer serves, or a stop is asked for. Throws xseg::Error.
  void start(Signals& signals);
  // Does what is due, and says how soon to call again if no child ends first.
  std::chrono::milliseconds tend();
  // The answer goes to `asker`, a socket of xseg/admin/supervision.hpp.
  void ask_for_upgrade(xseg::Fd asker) { askers_.push_back(std::move(asker)); }
  // Passes SIGHUP on, or replaces a peer that takes new settings only so.
  void reload();
  void signal(int number) const;
  // False if a process did not stop cleanly.
  bool stop(Signals& signals);

 private:
  void launch();
  void tend_peer();
  void note_end();
  void tend_upgrade();
  PeerPlan next_plan() const;
  void advance(Upgrade& upgrade);

  PeerPlan plan_;
  const xseg::Segment& segment_;
  Reread reread_;
  std::unique_ptr<Child> peer_;
  std::list<std::unique_ptr<Child>> retiring_;
  Clock::time_point started_;
  bool has_served_ = false;
  BackOff back_off_;
  Clock::time_point restart_at_;

  std::deque<xseg::Fd> askers_;  // The first is being served. A reload has no socket.
  std::optional<Upgrade> upgrade_;
  // After an upgrade, its answer waits this long for the old process to end.
  std::optional<Clock::time_point> answer_by_;
};

}  // namespace skerry
