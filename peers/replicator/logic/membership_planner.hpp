#pragma once

#include "peers/replicator/logic/autoscaler.hpp"
#include "peers/replicator/logic/replication_streams.hpp"

namespace replicator {

// The member that a joining node splits: of those that can split and are not leaving, the master of
// the most items. On a tie, the widest range and then the first. `items` has a count for each
// member.
std::optional<size_t> member_to_split(const ring::List& list, std::span<const uint64_t> items);

// Decides which change of the list this node proposes next: a failover, a join, a leave, or the end
// of a move. Together with the Autoscaler, it is the ring's whole membership policy.
class MembershipPlanner {
 public:
  MembershipPlanner(Context& context, const Leases& leases, const ReplicationStreams& replication,
                    Autoscaler& autoscaler)
      : context_(context), leases_(leases), replication_(replication), autoscaler_(autoscaler) {}

  // The most urgent change, if there is one. The node must have a list.
  std::optional<Proposal> next() {
    return context_.view.self != nullptr ? as_member() : as_non_member();
  }
  // Whether the node was told to leave and is no longer listed, so that it may stop.
  bool has_left() const;

  void on_view(const View& old);
  void on_poll_reply(const Message& message) { poll_.on_poll_reply(message); }
  void on_store_failed() { store_failed_at_ = context_.now; }

 private:
  std::optional<Proposal> as_member();
  std::optional<Proposal> as_leaver();
  std::optional<Proposal> as_non_member();
  std::optional<Proposal> as_joiner();
  // Whether the node's instance is retired, or was removed from the list before the node started.
  bool is_unwanted() const;
  bool is_predecessor_dead();
  // Whether that many leases have passed. A stall of this process, or a failure of the list store,
  // restarts the wait.
  bool has_waited(int leases, Time since);

  Context& context_;
  const Leases& leases_;
  const ReplicationStreams& replication_;
  Autoscaler& autoscaler_;
  MemberPoll poll_{context_, true};  // A joining node asks each member for its item count.
  Time store_failed_at_{};
  Time next_join_{};
  std::optional<Time> leaving_since_;
};

}  // namespace replicator
