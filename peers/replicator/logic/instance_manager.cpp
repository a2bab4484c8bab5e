#include "peers/replicator/logic/instance_manager.hpp"

#include <utility>

namespace replicator {

using ring::List;

std::optional<Proposal> InstanceManager::request_instance() {
  const auto has_no_node = [](const auto& entry) { return entry.second.use == Use::kNone; };
  if (!context_.settings.elasticity.has_provisioner || std::ranges::any_of(tracked_, has_no_node) ||
      context_.view.list->instances.size() == List::kMaxInstances || context_.now < retry_at_) {
    return std::nullopt;
  }
  return Proposal{[this](List& list) { requested_ = add_instance(list, context_.state.token); }};
}

std::optional<Proposal> InstanceManager::clean_up() {
  const Elasticity& elasticity = context_.settings.elasticity;
  for (const auto& entry : tracked_) {
    const auto& [use, stage, since] = entry.second;
    if (stage == Stage::kReleased) {
      return Proposal{[name = entry.first](List& list) {
        std::erase_if(list.instances, [&](const auto& each) { return each.name == name; });
      }};
    }
    if (stage == Stage::kRetired || use == Use::kMember) continue;
    const Time timeout = use == Use::kSpare ? elasticity.leave_after : elasticity.provision_timeout;
    if (stage == Stage::kFailed || context_.now >= since + timeout) {
      return Proposal{[name = entry.first](List& list) { retire_instance(list, name); }};
    }
  }
  return std::nullopt;
}

void InstanceManager::on_view() {
  const View& view = context_.view;
  std::map<std::string, Use, std::less<>> uses;
  if (!view.list->instances.empty()) {
    for (const ring::Member& member : view.list->members)
      uses[member.contact.instance] = Use::kMember;
    for (const ring::Contact& spare : view.list->spares) uses[spare.instance] = Use::kSpare;
  }
  pending_ = 0;
  const auto old = std::exchange(tracked_, {});
  for (const ring::Instance& instance : view.list->instances) {
    const Use use = uses[instance.name];
    pending_ += use == Use::kNone && !instance.is_retired ? 1 : 0;
    const std::optional<size_t> requester = view.list->find(instance.requester);
    const bool is_own = requester && view.list->members[*requester].is_live()
                            ? *requester == view.index
                            : view.is_coordinator;
    if (!is_own || !context_.settings.elasticity.has_provisioner) {
      continue;
    }
    const bool is_requested =
        instance.name == requested_ && instance.requester == context_.state.token;
    Tracked& tracked = tracked_[instance.name] = {use, Stage::kCreated, context_.now};
    if (const auto known = old.find(instance.name); known != old.end()) {
      tracked = known->second;
    } else if (is_requested) {
      tracked.stage = Stage::kToCreate;
      requested_.clear();
    }
    if (std::exchange(tracked.use, use) != use) {
      tracked.since = context_.now;
      if (use == Use::kMember) backoff_.reset();
    }
    if (!instance.is_retired || tracked.stage >= Stage::kRetired) continue;
    if (tracked.stage == Stage::kCreated && use == Use::kNone) back_off();
    tracked.stage = Stage::kRetired;
  }
}

void InstanceManager::on_turn() {
  for (auto& [name, tracked] : tracked_) {
    if (running_) return;
    if (tracked.stage == Stage::kToCreate) {
      tracked.stage = Stage::kCreated;
      tracked.since = context_.now;
      running_ = {ProvisionAction::kCreate, name};
    } else if (tracked.stage == Stage::kRetired && tracked.use == Use::kNone &&
               context_.now >= retry_at_) {
      running_ = {ProvisionAction::kRelease, name};
    }
    if (running_) context_.host.provision(running_->first, name);
  }
}

void InstanceManager::on_provisioned(bool has_succeeded) {
  const auto [action, name] = *std::exchange(running_, std::nullopt);
  if (!has_succeeded) back_off();
  const auto found = tracked_.find(name);
  if (found == tracked_.end()) return;
  Stage& stage = found->second.stage;
  if (action == ProvisionAction::kRelease && has_succeeded) stage = Stage::kReleased;
  if (action == ProvisionAction::kCreate && !has_succeeded && stage == Stage::kCreated)
    stage = Stage::kFailed;
}

}  // namespace replicator
