#pragma once

#include "peers/replicator/logic/autoscaler.hpp"
#include "peers/replicator/logic/fills.hpp"

namespace replicator {

// The member that a joining node splits. With one cell for each node it is the master of the most
// items, and on a tie of the widest range. Otherwise it is the last one, so that ids are whole
// numbers. `items` has a count for each member.
std::optional<size_t> member_to_split(const ring::List& list, std::span<const uint64_t> items);

// Decides which change of the list this node proposes next: a failover, a join, a leave, or the end
// of a move. Together with the Autoscaler, it is the ring's whole membership policy.
class MembershipPolicy {
 public:
  MembershipPolicy(Context& context, Leases& leases, const Fills& fills, Autoscaler& autoscaler)
      : context_(context), leases_(leases), fills_(fills), autoscaler_(autoscaler) {}

  // The most urgent change, if there is one. The node must have a list.
  std::optional<Proposal> next();
  // Whether the node was told to leave and is no longer listed, so that it may stop.
  bool has_left() const;

  void on_view(const View& old);
  void on_poll_reply(const Message& message);
  void on_store_failed() { store_failed_at_ = context_.now; }

 private:
  std::optional<Proposal> as_live_member();
  std::optional<Proposal> as_failed_member();
  std::optional<Proposal> as_non_member();
  std::optional<Proposal> fail_silent_partners();
  std::optional<Proposal> remove_failed_members();
  std::optional<Proposal> finish_moves();
  std::optional<Proposal> as_leaver();
  std::optional<Proposal> as_successor(size_t predecessor);
  std::optional<Proposal> as_joiner();
  // Whether the node's instance is retired, or was removed from the list before the node started.
  bool is_unwanted() const;
  bool is_needed_as_spare();
  void give_up_name();

  Context& context_;
  Leases& leases_;
  const Fills& fills_;
  Autoscaler& autoscaler_;
  // Each poll shows that this node can reach the members, and that they have its list.
  MemberPoll count_poll_{context_, MemberPoll::Kind::kWithCounts};
  MemberPoll own_change_poll_{context_, MemberPoll::Kind::kAcrossLists};
  MemberPoll failure_poll_{context_, MemberPoll::Kind::kAcrossLists};
  std::optional<Time> outnumbered_since_;  // When enough members were known to have every failure.
  bool was_spare_ = false;
  Time store_failed_at_{};
  Time unlisted_since_ = context_.now;
  std::optional<Time> needed_since_;
  std::optional<Time> leaving_since_;
};

}  // namespace replicator
