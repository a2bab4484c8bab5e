#include "peers/replicator/logic/buyer.hpp"

#include <utility>

namespace replicator {

using ring::List;

std::optional<Wish> Buyer::order() {
  const auto has_no_node = [](const auto& entry) { return entry.second.use == Use::kNone; };
  if (!context_.settings.elasticity.has_provisioner || std::ranges::any_of(charges_, has_no_node) ||
      context_.view.list->instances.size() == List::kMostInstances || context_.now < retry_at_) {
    return std::nullopt;
  }
  return Wish{[this](List& list) { ordered_ = order_instance(list, context_.memory.token); }};
}

std::optional<Wish> Buyer::tidy() {
  const Elasticity& elasticity = context_.settings.elasticity;
  for (const auto& entry : charges_) {
    const auto& [use, stage, since] = entry.second;
    if (stage == Stage::kReleased) {
      return Wish{[name = entry.first](List& list) {
        std::erase_if(list.instances, [&](const auto& each) { return each.name == name; });
      }};
    }
    if (stage == Stage::kRetired || use == Use::kMember) continue;
    const Time patience =
        use == Use::kSpare ? elasticity.leave_after : elasticity.provision_timeout;
    if (stage == Stage::kFailed || context_.now >= since + patience) {
      return Wish{[name = entry.first](List& list) { retire_instance(list, name); }};
    }
  }
  return std::nullopt;
}

void Buyer::on_view() {
  const View& view = context_.view;
  std::map<std::string, Use, std::less<>> uses;
  if (!view.list->instances.empty()) {
    for (const ring::Contact& node : view.list->contacts()) uses[node.instance] = Use::kMember;
    for (const ring::Contact& spare : view.list->spares) uses[spare.instance] = Use::kSpare;
  }
  pending_ = 0;
  const auto old = std::exchange(charges_, {});
  for (const ring::Instance& instance : view.list->instances) {
    const Use use = uses[instance.name];
    pending_ += use == Use::kNone ? 1 : 0;
    if (view.self == nullptr || !context_.settings.elasticity.has_provisioner ||
        view.list->find(instance.buyer).value_or(0) != view.index) {
      continue;
    }
    const bool is_ordered = instance.name == ordered_ && instance.buyer == context_.memory.token;
    Charge& charge = charges_[instance.name] = {use, Stage::kCreated, context_.now};
    if (const auto known = old.find(instance.name); known != old.end()) {
      charge = known->second;
    } else if (is_ordered) {
      charge.stage = Stage::kToCreate;
      ordered_.clear();
    }
    if (std::exchange(charge.use, use) != use) {
      charge.since = context_.now;
      if (use == Use::kMember) backoff_.reset();
    }
    if (!instance.is_retired || charge.stage >= Stage::kRetired) continue;
    if (charge.stage == Stage::kCreated && use == Use::kNone) back_off();
    charge.stage = Stage::kRetired;
  }
}

void Buyer::on_turn() {
  for (auto& [name, charge] : charges_) {
    if (errand_) return;
    if (charge.stage == Stage::kToCreate) {
      charge.stage = Stage::kCreated;
      charge.since = context_.now;
      errand_ = {Errand::kCreate, name};
    } else if (charge.stage == Stage::kRetired && charge.use == Use::kNone &&
               context_.now >= retry_at_) {
      errand_ = {Errand::kRelease, name};
    }
    if (errand_) context_.host.provision(errand_->first, name);
  }
}

void Buyer::on_provisioned(bool has_succeeded) {
  const auto [errand, name] = *std::exchange(errand_, std::nullopt);
  if (!has_succeeded) back_off();
  const auto found = charges_.find(name);
  if (found == charges_.end()) return;
  Stage& stage = found->second.stage;
  if (errand == Errand::kRelease && has_succeeded) stage = Stage::kReleased;
  if (errand == Errand::kCreate && !has_succeeded && stage == Stage::kCreated)
    stage = Stage::kFailed;
}

void Buyer::back_off() { retry_at_ = context_.now + backoff_.next(std::chrono::minutes(5)); }

}  // namespace replicator
