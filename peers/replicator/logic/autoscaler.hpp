#pragma once

#include "peers/replicator/logic/instance_manager.hpp"
#include "peers/replicator/logic/leases.hpp"
#include "peers/replicator/logic/load_monitor.hpp"
#include "peers/replicator/logic/member_poll.hpp"

namespace replicator {

// How many nodes the ring is short of: for the dead, and to reach --min-nodes.
size_t missing_nodes(const ring::List& list, const Elasticity& elasticity);

// Decides when the ring takes another node, and when this member leaves because it is idle.
//
// A member that is overloaded adds a node only if it is evicting, or the mean rate of all members
// is over the busy rate too. Steady load never makes the ring oscillate: a member leaves only if no
// member is overloaded, the others would stay under half the busy rate, and their caches would be
// at most 60% full.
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
    if (old.list && context_.view.list->live_members() > old.list->live_members())
      requested_until_ = {};
  }
  void on_poll_reply(const Message& message) { poll_.on_poll_reply(message); }

 private:
  // Proposes a split with a spare, or else a new instance.
  std::optional<Proposal> split(size_t max_nodes);
  bool is_ring_overloaded() const;
  // Whether this member has been idle for long enough, and the ring may shrink.
  bool may_leave() const;
  bool can_others_take_load() const;

  Context& context_;
  const LoadMonitor& monitor_;
  const Leases& leases_;
  InstanceManager& instances_;
  MemberPoll poll_{context_, MemberPoll::Kind::kOfOneList};
  Time requested_until_{};  // When a requested split is given up.
  Time next_poll_{};
};

}  // namespace replicator
