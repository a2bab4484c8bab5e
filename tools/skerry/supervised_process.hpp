#pragma once

#include <deque>
#include <list>

#include "tools/common/signals.hpp"
#include "tools/skerry/restart_policy.hpp"
#include "tools/skerry/upgrade.hpp"

namespace skerry {

// Keeps one port served: it starts the peer, restarts it when it dies, and replaces it on request.
// Only `start` and `stop` block. Destroying it kills every process that it has started.
class SupervisedProcess {
 public:
  SupervisedProcess(PeerPlan plan, const xseg::Segment& segment)
      : plan_(std::move(plan)), segment_(segment) {}

  const std::string& port() const { return plan_.port; }
  // The plan as changed by the latest upgrade or reload.
  const PeerPlan& plan() const { return plan_; }
  bool is_running() const { return peer_ && !peer_->has_ended(); }
  // Whether a restart or an upgrade is pending or under way.
  bool is_starting() const { return !is_running() || !has_served_ || is_being_replaced(); }
  bool is_being_replaced() const { return !requests_.empty(); }
  // Whether the latest `request_reload` left the peer with the settings that it had.
  bool has_reload_failed() const { return has_reload_failed_; }
  // Whether the peer keeps crashing and must not start empty, so that it is no longer restarted.
  bool has_given_up() const { return plan_.must_keep_state && restart_policy_.suspects_data(); }

  // Starts the peer, and waits until it serves or a stop signal arrives. Throws xseg::Error.
  void start(Signals& signals);
  // Advances any restart or upgrade. Returns how soon to call again, unless a child ends first.
  std::chrono::milliseconds poll();
  // Queues an upgrade to the program that is now on disk. The outcome is sent to `requester`, a
  // socket that speaks the protocol of xseg/admin/supervision.hpp.
  void request_upgrade(xseg::Fd requester) { requests_.push_back({std::move(requester)}); }
  // Queues a replacement by the same program, with those of `settings` that can change live.
  void request_reload(const Settings& settings) { requests_.push_back({{}, settings}); }
  // Sends SIGHUP to each process of the port, so that they read their files again.
  void forward_sighup() const;
  // Stops the peer and its retiring predecessors, and kills any that exceed the plan's timeout.
  // Returns false if one of them did not exit with status 0.
  bool stop(Signals& signals);

 private:
  // An upgrade has a requester, and a reload has settings.
  struct Request {
    xseg::Fd requester;
    std::optional<Settings> settings{};
  };

  void signal(int number) const;
  void launch();
  void poll_peer();
  void poll_upgrade();
  PeerPlan next_plan() const;
  void advance(Upgrade& upgrade);

  PeerPlan plan_;
  const xseg::Segment& segment_;
  std::unique_ptr<Child> peer_;                 // Null between a death and the restart.
  std::list<std::unique_ptr<Child>> retiring_;  // Replaced processes that have not yet ended.
  Clock::time_point started_;
  bool has_served_ = false;  // Whether `peer_` has finished starting.
  RestartPolicy restart_policy_;
  Clock::time_point restart_at_;

  std::deque<Request> requests_;  // The first is under way.
  bool has_reload_failed_ = false;
  std::optional<Upgrade> upgrade_;
  // After an upgrade, the answer is held back until the old process ends, or until this time.
  std::optional<Clock::time_point> answer_deadline_;
};

}  // namespace skerry
