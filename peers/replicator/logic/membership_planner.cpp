#include "peers/replicator/logic/membership_planner.hpp"

namespace replicator {
namespace {

using ring::List;
using Drain = Proposal::Drain;

// Extra waits, in leases, after a lease has expired. A node that hears no other node, or whose
// takeover would lose data, gives the others time to act first. A member goes on without its backup
// only after the backup has had time for such a takeover.
constexpr int kLeasesBeforeRiskyTakeover = 3;
constexpr int kLeasesToWaitForBackup = 5;

}  // namespace

std::optional<size_t> member_to_split(const List& list, std::span<const uint64_t> items) {
  const auto weight = [&](size_t member) {
    return std::pair(items[member], list.range_of(member).span());
  };
  std::optional<size_t> best;
  for (size_t member = 0; member < list.members.size(); ++member) {
    if (list.members[member].is_leaving || !can_split(list, member)) continue;
    if (!best || weight(member) > weight(*best)) best = member;
  }
  return best;
}

bool MembershipPlanner::has_left() const {
  const View& view = context_.view;
  return context_.state.is_leaving && !context_.state.is_scaling_in && view.self == nullptr &&
         !(view.list && lists_non_member(*view.list, context_.contact()));
}

void MembershipPlanner::on_view(const View& old) {
  const View& view = context_.view;
  NodeState& state = context_.state;
  if (view.self != nullptr && !state.is_leaving) {
    state.is_scaling_in &= view.self->is_leaving;
    state.is_leaving = view.self->is_leaving;
  }
  // If this node was the newcomer of a move that was cancelled, let other nodes try first.
  if (old.self == nullptr && old.held && !view.held) next_join_ = context_.now + context_.lease();
}

bool MembershipPlanner::has_waited(int leases, Time since) {
  return context_.has_come(std::max({since, context_.awake_since, store_failed_at_}) +
                           leases * context_.lease());
}

bool MembershipPlanner::is_unwanted() const {
  const std::string& name = context_.settings.contact.instance;
  const ring::Instance* const instance = context_.view.list->find_instance(name);
  return !name.empty() && (instance == nullptr || instance->is_retired);
}

bool MembershipPlanner::is_predecessor_dead() {
  const View& view = context_.view;
  const Time half_lease = context_.lease() / 2;
  if (view.predecessor == nullptr || !view.predecessor->needs_lease || !leases_.is_cache_alive() ||
      !context_.has_come(std::max(leases_.granted_until(), context_.awake_since + half_lease))) {
    return false;
  }
  const bool is_in_touch =
      view.predecessor == view.backup || context_.now < context_.last_heard + half_lease;
  return (view.is_predecessor_backed && is_in_touch) ||
         has_waited(kLeasesBeforeRiskyTakeover, leases_.granted_until());
}

std::optional<Proposal> MembershipPlanner::as_member() {
  const View& view = context_.view;
  const size_t self = view.index;
  if (is_predecessor_dead()) {
    return Proposal{[self](List& list) { remove_member(list, list.predecessor_of(self), false); },
                    kBackupRole};
  }
  // The backup has long been silent, so go on without a lease.
  if (view.self->needs_lease && leases_.is_cache_alive() &&
      has_waited(kLeasesToWaitForBackup, leases_.held_until())) {
    return Proposal{[self](List& list) { set_needs_lease(list, self, false); }};
  }
  // A backup grants leases again, so depend on them. The fill to that backup then starts.
  if (!view.self->needs_lease && leases_.has_lease()) {
    return Proposal{[self](List& list) { set_needs_lease(list, self, true); }, kMasterRole};
  }
  if (context_.state.is_leaving) {
    if (std::optional<Proposal> proposal = as_leaver()) return proposal;
  }
  if (!view.is_mover) {
    if (!replication_.has_filled()) return autoscaler_.next();
    return Proposal{[self](List& list) { set_backed(list, self); }, kMasterRole,
                    Drain::kEveryStream};
  }
  // This node is the mover. It cancels the move, waits for the fills, or commits.
  if (replication_.has_stalled()) return Proposal{[](List& list) { list.move.reset(); }};
  if (!view.fills.empty() && !replication_.has_filled()) return std::nullopt;
  const bool changes_predecessor = view.list->move->kind != ring::Move::Kind::kSplit;
  return Proposal{ring::finish_move,
                  static_cast<uint8_t>(kMasterRole | (changes_predecessor ? kBackupRole : 0)),
                  Drain::kEveryStream};
}

// A leaving member prefers a move, which makes new copies before it goes. After the leave timeout
// it just hands over to its backup, and its neighbours make the copies afterwards.
std::optional<Proposal> MembershipPlanner::as_leaver() {
  const View& view = context_.view;
  const size_t self = view.index;
  const auto remove_self = [self](List& list) { remove_member(list, self, true); };
  if (!leaving_since_) leaving_since_ = context_.now;
  if (!view.self->is_leaving) {
    return Proposal{[self](List& list) { list.members[self].is_leaving = true; }};
  }
  const bool is_late = context_.has_come(*leaving_since_ + context_.settings.leave_timeout);
  const bool awaits_newcomer = view.list->move && view.list->move->kind != ring::Move::Kind::kLeave;
  if (view.are_all_leaving) {
    return !awaits_newcomer || is_late ? std::optional(Proposal{remove_self, kMasterRole})
                                       : std::nullopt;
  }
  if (is_late && view.is_backed && leases_.has_lease())
    return Proposal{remove_self, kMasterRole, Drain::kBackup};
  if (view.list->move || !view.is_in_sync) return std::nullopt;
  return Proposal{[self](List& list) { begin_leave(list, self); }};
}

std::optional<Proposal> MembershipPlanner::as_non_member() {
  const List& current = *context_.view.list;
  const ring::Contact self = context_.contact();
  // This node listens at that address, so an earlier member with the address must be dead.
  if (const std::optional<size_t> earlier = current.find_at(self.address)) {
    return Proposal{[earlier](List& list) { remove_member(list, *earlier, false); }};
  }
  NodeState& state = context_.state;
  if ((state.is_scaling_in || is_unwanted()) && may_return_at(current, self.address)) {
    return Proposal{[self](List& list) { forbid_return(list, self.address); }};
  }
  if (is_unwanted()) {
    xtypes::commit(state.is_leaving, true);
    xtypes::commit(state.is_scaling_in, false);
  }
  if (state.is_scaling_in) state.is_leaving = false;  // The node stays, as a spare.
  if (!state.is_leaving) leaving_since_.reset();
  const bool is_listed = lists_non_member(current, self);
  if (lists_other_non_member_at(current, self) || (is_listed && state.is_leaving)) {
    return Proposal{[self](List& list) { remove_non_member(list, self.address); }};
  }
  if (state.is_leaving) return std::nullopt;
  const bool is_spare = context_.settings.is_spare || state.is_scaling_in;
  if (!is_spare || returning_member(current, self.address) != nullptr) return as_joiner();
  if (is_listed || current.spares.size() == List::kMaxSpares) return std::nullopt;
  return Proposal{[self](List& list) { list.spares.push_back(self); }};
}

// The poll gives the item counts, and also proves that this node can reach every member.
std::optional<Proposal> MembershipPlanner::as_joiner() {
  const View& view = context_.view;
  const ring::Contact self = context_.contact();
  if (view.list->members.empty()) {
    return Proposal{[self, rules = context_.settings.rules](List& list) {
      list.rules = rules;
      found_ring(list, self);
    }};
  }
  if (view.list->move || !view.is_in_sync || !leases_.is_cache_alive() ||
      !context_.has_come(next_join_) || !poll_.advance()) {
    return std::nullopt;
  }
  if (returning_member(*view.list, self.address) != nullptr) {
    return Proposal{[self](List& list) { begin_return(list, self); }};
  }
  std::vector<uint64_t> items;
  for (const NodeLoad& load : poll_.loads()) items.push_back(load.items);
  const std::optional<size_t> parent = member_to_split(*view.list, items);
  if (!parent) return std::nullopt;
  return Proposal{[self, parent](List& list) { begin_split(list, *parent, self); }};
}

}  // namespace replicator
