#include "peers/replicator/logic/autoscaler.hpp"

namespace replicator {

std::optional<Proposal> Autoscaler::next() {
  const View& view = context_.view;
  const Elasticity& elasticity = context_.settings.elasticity;
  if (std::optional<Proposal> proposal = instances_.clean_up()) return proposal;
  if (view.list->move || !view.is_in_sync || context_.state.is_leaving) return std::nullopt;
  if (context_.now < requested_until_) return split(ring::List::kMaxMembers);
  if (!elasticity.is_on()) return std::nullopt;
  if (monitor_.needs_to_split()) return split(elasticity.max_nodes);

  if (!may_leave()) {
    poll_.reset();
  } else if (poll_.advance()) {
    if (can_others_take_load()) {
      return Proposal{[this](ring::List& list) {
        xtypes::commit(context_.state.is_scaling_in, true);
        decommission(list, context_.view.index);
      }};
    }
    next_poll_ = context_.now + elasticity.leave_after / 4;
  }
  return std::nullopt;
}

std::optional<Proposal> Autoscaler::split(size_t max_nodes) {
  const ring::List& current = *context_.view.list;
  const size_t self = context_.view.index;
  if (current.members.size() >= max_nodes || !can_split(current, self)) return std::nullopt;
  if (!current.spares.empty()) {
    return Proposal{[self](ring::List& list) { begin_split(list, self, list.spares.front()); }};
  }
  return current.members.size() + instances_.pending() < max_nodes ? instances_.request_instance()
                                                                   : std::nullopt;
}

bool Autoscaler::may_leave() const {
  const Elasticity& elasticity = context_.settings.elasticity;
  const std::vector<ring::Member>& members = context_.view.list->members;
  return context_.now >= std::max(monitor_.idle_since() + elasticity.leave_after, next_poll_) &&
         members.size() > elasticity.min_nodes &&
         std::ranges::none_of(members, &ring::Member::is_leaving);
}

// Hashes are spread evenly, so a range's share of this cache's memory is its share of the hashes
// that the node holds.
bool Autoscaler::can_others_take_load() const {
  constexpr double kMaxUsage = 0.6;
  const View& view = context_.view;
  const std::span<const NodeLoad> loads = poll_.loads();
  const uint64_t merged_rate = loads[view.list->backup_of(view.index)].rate + monitor_.rate();
  if (std::ranges::any_of(loads, &NodeLoad::is_overloaded) ||
      2 * merged_rate > context_.settings.elasticity.busy_rate) {
    return false;
  }
  ring::List draft = *view.list;
  begin_leave(draft, view.index);
  return std::ranges::all_of(fills_of_move(draft), [&](const Fill& fill) {
    const MemoryUsage theirs = loads[*view.list->find(fill.to.token)].usage;
    const double share =
        static_cast<double>(fill.range.span()) / static_cast<double>(view.held->span());
    return static_cast<double>(theirs.used) + share * static_cast<double>(leases_.usage().used) <=
           kMaxUsage * static_cast<double>(theirs.limit);
  });
}

}  // namespace replicator
