#include "peers/replicator/logic/sizer.hpp"

namespace replicator {
namespace {

constexpr double kRoomyShare = 0.6;

}  // namespace

void Sizer::demand_split() {
  demanded_until_ = context_.now + context_.settings.elasticity.provision_timeout;
}

std::optional<Wish> Sizer::next() {
  const View& view = context_.view;
  const Elasticity& elasticity = context_.settings.elasticity;
  if (std::optional<Wish> wish = buyer_.tidy()) return wish;
  if (view.list->move || !view.is_in_step || context_.memory.is_leaving) return std::nullopt;
  if (context_.now < demanded_until_) return split(ring::List::kMostMembers);
  if (!elasticity.is_on()) return std::nullopt;
  if (gauge_.needs_to_split()) return split(elasticity.most_members);

  if (!may_leave()) {
    census_.reset();
  } else if (census_.carry_on()) {
    if (can_be_spared()) {
      return Wish{[this](ring::List& list) {
        xtypes::commit(context_.memory.is_shed, true);
        dismiss_member(list, context_.view.index);
      }};
    }
    next_census_ = context_.now + elasticity.leave_after / 4;
  }
  return std::nullopt;
}

void Sizer::on_view(const View& old) {
  if (context_.view.range != old.range) demanded_until_ = {};
}

std::optional<Wish> Sizer::split(size_t most_members) {
  const ring::List& now = *context_.view.list;
  const size_t self = context_.view.index;
  if (now.members.size() >= most_members || !can_split(now, self)) return std::nullopt;
  if (!now.spares.empty()) {
    return Wish{[self](ring::List& list) { begin_split(list, self, list.spares.front()); }};
  }
  return now.members.size() + buyer_.pending() < most_members ? buyer_.order() : std::nullopt;
}

bool Sizer::may_leave() const {
  const Elasticity& elasticity = context_.settings.elasticity;
  const std::vector<ring::Member>& members = context_.view.list->members;
  return context_.now >= std::max(gauge_.idle_since() + elasticity.leave_after, next_census_) &&
         members.size() > elasticity.least_members &&
         std::ranges::none_of(members, &ring::Member::is_leaving);
}

// Hashes are spread evenly, so a range's share of its cache is its share of those that it holds.
bool Sizer::can_be_spared() const {
  const View& view = context_.view;
  const std::span<const Standing> standings = census_.standings();
  const uint64_t heir_rate = standings[view.list->guardian_of(view.index)].rate + gauge_.rate();
  if (std::ranges::any_of(standings, &Standing::is_pressed) ||
      2 * heir_rate > context_.settings.elasticity.busy_rate) {
    return false;
  }
  ring::List draft = *view.list;
  begin_leave(draft, view.index);
  return std::ranges::all_of(fills_of_move(draft), [&](const ring::Fill& fill) {
    const Fullness theirs = standings[*view.list->find(fill.to.token)].fullness;
    const double share =
        static_cast<double>(fill.range.span()) / static_cast<double>(view.kept->span());
    return static_cast<double>(theirs.used) +
               share * static_cast<double>(leases_.fullness().used) <=
           kRoomyShare * static_cast<double>(theirs.limit);
  });
}

}  // namespace replicator
