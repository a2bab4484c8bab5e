#pragma once

#include "peers/replicator/logic/instance_manager.hpp"
#include "peers/replicator/logic/leases.hpp"
#include "peers/replicator/logic/load_monitor.hpp"
#include "peers/replicator/logic/member_poll.hpp"

namespace replicator {

// Decides when this member splits because of its load, and when it leaves because it is idle.
//
// Steady load never makes the ring oscillate. A member leaves only if no member is overloaded, its
// backup would stay under half the busy rate, and no cache would be over 60% full.
class Autoscaler {
 public:
  Autoscaler(Context& context, const LoadMonitor& monitor, const Leases& leases,
             InstanceManager& instances)
      : context_(context), monitor_(monitor), leases_(leases), instances_(instances) {}

  // Makes the member split once, whatever its load and --max-nodes, if it gets a spare within the
  // provision timeout.
  void request_split() {
    requested_until_ = context_.now + context_.settings.elasticity.provision_timeout;
  }
  // The next change for scaling, if any. Call it only for a member with no other change to make.
  std::optional<Proposal> next();

  void on_view(const View& old) {
    if (context_.view.range != old.range) requested_until_ = {};
  }
  void on_poll_reply(const Message& message) { poll_.on_poll_reply(message); }

 private:
  // Proposes a split with a spare, or else a new instance.
  std::optional<Proposal> split(size_t max_nodes);
  // Whether this member has been idle for long enough, and the ring may shrink.
  bool may_leave() const;
  bool can_others_take_load() const;

  Context& context_;
  const LoadMonitor& monitor_;
  const Leases& leases_;
  InstanceManager& instances_;
  MemberPoll poll_{context_};
  Time requested_until_{};  // When a requested split is given up.
  Time next_poll_{};
};

}  // namespace replicator
