#include "peers/replicator/logic/autoscaler.hpp"

namespace replicator {

size_t missing_nodes(const ring::List& list, const Elasticity& elasticity) {
  const size_t members = list.members.size();
  const auto vacancies = static_cast<size_t>(
      std::ranges::count_if(list.former_members, &ring::FormerMember::is_vacant));
  size_t wanted =
      std::max(members + vacancies, elasticity.grows_to_min_nodes ? elasticity.min_nodes : 0);
  if (elasticity.is_on()) wanted = std::min(wanted, elasticity.max_nodes);
  return wanted - std::min(wanted, members);
}

std::optional<Proposal> Autoscaler::next() {
  const View& view = context_.view;
  const Elasticity& elasticity = context_.settings.elasticity;
  if (std::optional<Proposal> proposal = instances_.clean_up()) return proposal;
  if (context_.state.is_leaving) return std::nullopt;
  // A spare takes a missing node's place by itself.
  if (view.is_coordinator && elasticity.has_provisioner &&
      missing_nodes(*view.list, elasticity) > view.list->spares.size() + instances_.pending()) {
    return instances_.request_instance();
  }
  if (view.has_moves) return std::nullopt;
  if (context_.now < requested_until_) return split(ring::List::kMaxMembers);
  if (!elasticity.is_on() || context_.now < next_poll_ ||
      !(monitor_.needs_to_split() || may_leave())) {
    poll_.reset();
    return std::nullopt;
  }
  if (!poll_.advance()) return std::nullopt;
  std::optional<Proposal> proposal;
  if (monitor_.needs_to_split()) {
    if (is_ring_overloaded()) proposal = split(elasticity.max_nodes);
  } else if (can_others_take_load()) {
    proposal = Proposal{[this](ring::List& list) {
      xtypes::commit(context_.state.is_scaling_in, true);
      decommission(list, context_.view.index);
    }};
  }
  if (!proposal)
    next_poll_ = context_.now + std::min(elasticity.split_after, elasticity.leave_after) / 4;
  return proposal;
}

std::optional<Proposal> Autoscaler::split(size_t max_nodes) {
  const ring::List& current = *context_.view.list;
  const size_t self = context_.view.index;
  if (current.live_members() >= max_nodes || !can_split(current, self)) return std::nullopt;
  if (!current.spares.empty()) {
    return Proposal{
        [self](ring::List& list) { ring::split(list, self, ring::Contact(list.spares.front())); }};
  }
  return instances_.pending() == 0 ? instances_.request_instance() : std::nullopt;
}

bool Autoscaler::is_ring_overloaded() const {
  const ring::List& list = *context_.view.list;
  uint64_t rate = 0;
  for (size_t member = 0; member < list.members.size(); ++member) {
    if (const NodeLoad* const load = poll_.load_of(member)) rate += load->rate;
  }
  return monitor_.is_evicting() ||
         rate > context_.settings.elasticity.busy_rate * list.live_members();
}

bool Autoscaler::may_leave() const {
  const Elasticity& elasticity = context_.settings.elasticity;
  const ring::List& list = *context_.view.list;
  return context_.now >= monitor_.idle_since() + elasticity.leave_after &&
         list.members.size() > elasticity.min_nodes &&
         std::ranges::all_of(list.members, &ring::Member::is_staying);
}

// Hashes are spread evenly, so the items in any part of the ring take memory in proportion.
bool Autoscaler::can_others_take_load() const {
  constexpr double kMaxUsage = 0.6;
  const View& view = context_.view;
  const ring::List after =
      next_version(*view.list, [&](ring::List& list) { decommission(list, view.index); });
  const double own_share = std::max(view.stored.share(), 1e-9);
  const double bytes_of_ring = static_cast<double>(leases_.usage().used) / own_share;
  std::vector<double> gained(after.members.size());
  for (const ring::Cell& cell : after.cells) {
    for (const size_t member : cell.target)
      gained[member] += cell.is_new_to(member) ? after.range_of(cell).share() : 0;
  }
  for (size_t member = 0; member < gained.size(); ++member) {
    const NodeLoad& load = *poll_.load_of(member);
    if (load.is_overloaded) return false;
    if (member == view.index) continue;
    // With few nodes the others hold its cells already, and still take over its requests.
    const double part =
        std::max(gained[member] / own_share, 1 / static_cast<double>(gained.size() - 1));
    const double rate =
        static_cast<double>(load.rate) + part * static_cast<double>(monitor_.rate());
    if (2 * rate > static_cast<double>(context_.settings.elasticity.busy_rate) ||
        (gained[member] > 0 &&
         static_cast<double>(load.usage.used) + gained[member] * bytes_of_ring >
             kMaxUsage * static_cast<double>(load.usage.limit))) {
      return false;
    }
  }
  return true;
}

}  // namespace replicator
