#include "peers/replicator/logic/membership_policy.hpp"

#include <utility>

#include "peers/common/ring/health.hpp"

namespace replicator {
namespace {

using ring::Cell;
using ring::List;
using ring::Liveness;

// A node that hears few others is probably the one that is cut off. So it waits this many more
// leases before it fails them, which gives them time to act first.
constexpr int kLeasesBeforeLonelyTakeover = 3;

}  // namespace

std::optional<size_t> member_to_split(const List& list, std::span<const uint64_t> items) {
  const auto weight = [&](size_t member) {
    if (list.rules.cells_per_node != 1) return std::pair(uint64_t{member}, 0.0);
    return std::pair(items[member], list.mastered_by(member).share());
  };
  std::optional<size_t> best;
  for (size_t member = 0; member < list.members.size(); ++member) {
    if (can_split(list, member) && (!best || weight(member) > weight(*best))) best = member;
  }
  return best;
}

std::optional<Proposal> MembershipPolicy::next() {
  const View& view = context_.view;
  if (view.self == nullptr) return as_non_member();
  return view.is_live() ? as_live_member() : as_failed_member();
}

bool MembershipPolicy::has_left() const {
  const View& view = context_.view;
  const NodeState& state = context_.state;
  return state.is_leaving && !state.is_scaling_in &&
         (view.self != nullptr ? view.self->liveness == Liveness::kDead
                               : !(view.list && is_spare(*view.list, state.token)));
}

void MembershipPolicy::on_view(const View& old) {
  const View& view = context_.view;
  NodeState& state = context_.state;
  if (view.self != nullptr && !state.is_leaving) {
    state.is_scaling_in &= view.self->is_leaving;
    state.is_leaving = view.self->is_leaving;
  }
  if ((view.self == nullptr) != (old.self == nullptr) || view.is_live() != old.is_live() ||
      (view.self != nullptr && view.self->failed_in != old.self->failed_in)) {
    own_change_poll_.reset();
    unlisted_since_ = context_.now;
  }
  if (view.last_failure != old.last_failure || !view.is_coordinator) {
    failure_poll_.reset();
    outnumbered_since_.reset();
  }
}

void MembershipPolicy::on_poll_reply(const Message& message) {
  for (MemberPoll* const poll : {&count_poll_, &own_change_poll_, &failure_poll_})
    poll->on_poll_reply(message);
}

bool MembershipPolicy::is_unwanted() const {
  const std::string& name = context_.settings.contact.instance;
  const ring::Instance* const instance = context_.view.list->find_instance(name);
  return !name.empty() && (instance == nullptr || instance->is_retired);
}

std::optional<Proposal> MembershipPolicy::as_live_member() {
  const View& view = context_.view;
  if (std::optional<Proposal> proposal = fail_silent_partners()) return proposal;
  if (std::optional<Proposal> proposal = remove_failed_members()) return proposal;
  if (view.self->admitted == 0 && own_change_poll_.advance())
    return Proposal{
        [self = view.index](List& list) { list.members[self].admitted = list.version; }};
  if (std::optional<Proposal> proposal = as_leaver()) return proposal;
  if (std::optional<Proposal> proposal = finish_moves()) return proposal;
  return autoscaler_.next();
}

std::optional<Proposal> MembershipPolicy::fail_silent_partners() {
  if (!leases_.is_cache_alive()) return std::nullopt;
  std::vector<Token> silent = leases_.silent_partners();
  if (!silent.empty() && !leases_.is_in_touch()) {
    const Time more = kLeasesBeforeLonelyTakeover * context_.lease();
    const bool has_waited =
        context_.has_come(std::max(context_.awake_since, store_failed_at_) + more);
    if (!has_waited || leases_.silent_partners(more).empty()) return std::nullopt;
  }
  if (silent.empty()) return std::nullopt;
  return Proposal{[silent = std::move(silent)](List& list) {
    for (const Token token : silent) fail(list, *list.find(token), Liveness::kSilent);
  }};
}

// See invariant 5 of Leases.
std::optional<Proposal> MembershipPolicy::remove_failed_members() {
  const View& view = context_.view;
  if (view.last_failure == 0 || !view.is_coordinator) return std::nullopt;
  if (!outnumbered_since_) {
    failure_poll_.advance();
    const auto has_heard = [this](size_t member) {
      return failure_poll_.load_of(member) != nullptr;
    };
    if (!outnumbers_failed_members(*view.list, has_heard)) return std::nullopt;
    outnumbered_since_ = context_.now;
  }
  if (!context_.has_come(*outnumbered_since_ + context_.fence_time())) return std::nullopt;
  return Proposal{ring::remove_failed_members};
}

std::optional<Proposal> MembershipPolicy::finish_moves() {
  const View& view = context_.view;
  if (view.moving.empty()) return std::nullopt;
  std::vector<size_t> ready;
  for (const Cell* const cell : view.cells) {
    // The next master knows nothing of this node's fence.
    if (view.is_master_of(*cell) && cell->is_moving() && !leases_.is_fenced(*cell) &&
        cell->lost_in <= context_.state.dropped_through && leases_.is_move_known(*cell) &&
        fills_.has_filled(*cell)) {
      ready.push_back(static_cast<size_t>(cell - view.list->cells.data()));
    }
  }
  if (ready.empty()) return std::nullopt;
  return Proposal{[ready = std::move(ready)](List& list) {
                    for (const size_t cell : ready) finish_move(list, list.cells[cell]);
                  },
                  Pause::kMovingCells};
}

// A leaving member prefers moves, which make new copies before it goes. After the leave timeout it
// just hands over to the other holders, and they make the copies afterwards.
std::optional<Proposal> MembershipPolicy::as_leaver() {
  const View& view = context_.view;
  if (!context_.state.is_leaving) return std::nullopt;
  const size_t self = view.index;
  if (!leaving_since_) leaving_since_ = context_.now;
  if (!view.self->is_leaving)
    return Proposal{[self](List& list) { list.members[self].is_leaving = true; }};
  if (context_.is_flushing_prefix) return std::nullopt;
  const auto has_other_copy = [this](const Cell* cell) {
    return cell->holders.size() > 1 && context_.now < leases_.held_until(*cell);
  };
  const bool is_late = context_.has_come(*leaving_since_ + context_.settings.leave_timeout);
  if (!view.cells.empty() && !view.are_all_leaving &&
      !(is_late && std::ranges::all_of(view.cells, has_other_copy))) {
    return std::nullopt;
  }
  return Proposal{[self](List& list) { hand_over(list, self); }, Pause::kAllCells,
                  !view.are_all_leaving};
}

std::optional<Proposal> MembershipPolicy::as_failed_member() {
  const View& view = context_.view;
  const size_t self = view.index;
  if (view.self->liveness == Liveness::kDead) return std::nullopt;
  if (view.self->liveness == Liveness::kSilent && leases_.is_cache_alive() &&
      own_change_poll_.advance()) {
    return Proposal{[self](List& list) { recover(list, self); }};
  }
  // It has stopped serving, so the others need not wait for it.
  const bool gives_up =
      view.self->liveness != Liveness::kSilent || (context_.state.is_leaving && view.cells.empty());
  if (!gives_up) return std::nullopt;
  return Proposal{[self](List& list) { hand_over(list, self); }, Pause::kAllCells, false};
}

std::optional<Proposal> MembershipPolicy::as_non_member() {
  const List& current = *context_.view.list;
  const ring::Contact self = context_.contact();
  NodeState& state = context_.state;
  const ring::FormerMember* const former = returning_member(current, self);
  if ((state.is_scaling_in || is_unwanted()) && former != nullptr)
    return Proposal{[token = former->token](List& list) { forbid_return(list, token); }};
  if (is_unwanted()) {
    xtypes::commit(state.is_leaving, true);
    xtypes::commit(state.is_scaling_in, false);
  }
  if (state.is_scaling_in) state.is_leaving = false;  // The node stays, as a spare.
  const bool is_listed = is_spare(current, state.token);
  if (state.is_leaving)
    return is_listed ? std::optional(Proposal{[self](List& list) { remove_spare(list, self); }})
                     : std::nullopt;
  leaving_since_.reset();
  if (const std::optional<size_t> predecessor = predecessor_of(current, self))
    return as_successor(*predecessor);
  const bool wants_cells = !context_.settings.is_spare && !state.is_scaling_in;
  if (wants_cells || former != nullptr || is_needed_as_spare()) return as_joiner();
  const bool was_listed = std::exchange(was_spare_, is_listed);
  if (is_listed || current.spares.size() == List::kMaxSpares) return std::nullopt;
  if (was_listed && std::ranges::count(current.spares, self.name, &ring::Contact::name) != 0) {
    give_up_name();
    return std::nullopt;
  }
  return Proposal{[self](List& list) {
    remove_spare(list, self);
    list.spares.push_back(self);
  }};
}

// Another running node has the same name, so this one goes by its address.
void MembershipPolicy::give_up_name() {
  ring::Contact& self = context_.settings.contact;
  self.name = self.name != self.address ? self.address : self.name + "-2";
}

// A spare in the zone of the dead node goes first.
bool MembershipPolicy::is_needed_as_spare() {
  const List& list = *context_.view.list;
  if (list.members.empty() || missing_nodes(list, context_.settings.elasticity) == 0) {
    needed_since_.reset();
    return false;
  }
  if (!needed_since_) needed_since_ = context_.now;
  const auto fits = [&](const ring::FormerMember& former) {
    return former.is_vacant && former.zone == context_.contact().zone;
  };
  return std::ranges::any_of(list.former_members, fits) ||
         context_.has_come(*needed_since_ + 4 * context_.heartbeat());
}

// This node listens at its address, so an earlier member there must be dead. One that only has its
// name may be another node.
std::optional<Proposal> MembershipPolicy::as_successor(size_t predecessor) {
  const ring::Member& member = context_.view.list->members[predecessor];
  const ring::Contact& self = context_.contact();
  if (member.is_live() && member.contact.address != self.address) {
    own_change_poll_.advance();
    if (own_change_poll_.load_of(predecessor) != nullptr) {
      give_up_name();
      return std::nullopt;
    }
    if (!context_.has_come(std::max(unlisted_since_, context_.awake_since) + context_.lease()))
      return std::nullopt;
  }
  if (context_.view.list->members.size() == List::kMaxMembers) return std::nullopt;
  return Proposal{[predecessor, self](List& list) { succeed(list, predecessor, self); }};
}

std::optional<Proposal> MembershipPolicy::as_joiner() {
  const List& current = *context_.view.list;
  const ring::Contact self = context_.contact();
  if (current.members.empty()) {
    return Proposal{[self, rules = context_.settings.rules](List& list) {
      list.rules = rules;
      found_ring(list, self);
    }};
  }
  if (!leases_.is_cache_alive()) return std::nullopt;
  if (returning_member(current, self) != nullptr) {
    return own_change_poll_.advance()
               ? std::optional(Proposal{[self](List& list) { readmit(list, self); }})
               : std::nullopt;
  }
  std::vector<uint64_t> items(current.members.size());
  if (current.rules.cells_per_node == 1) {
    if (context_.view.has_moves || !count_poll_.advance()) return std::nullopt;
    for (size_t member = 0; member < items.size(); ++member) {
      if (const NodeLoad* const load = count_poll_.load_of(member)) items[member] = load->items;
    }
  } else if (!own_change_poll_.advance()) {
    return std::nullopt;
  }
  const std::optional<size_t> parent = member_to_split(current, items);
  if (!parent) return std::nullopt;
  return Proposal{[self, parent](List& list) { split(list, *parent, self); }};
}

}  // namespace replicator
