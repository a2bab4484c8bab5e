#pragma once

#include <map>

#include "peers/replicator/logic/context.hpp"
#include "peers/replicator/logic/proposal.hpp"
#include "xtypes/backoff.hpp"

namespace replicator {

// Has the provisioner create instances for new spares, and release those that the ring no longer
// uses.
//
// Invariants:
//  1. An instance is on the list from before it is created until it has been released. So no
//     instance leaks, whichever node dies.
//  2. The node that requested an instance manages it while that node is a live member. After that,
//  the
//     coordinator does.
//  3. A member requests no instance while one that it manages has no node. After a failure it backs
//     off exponentially.
class InstanceManager {
 public:
  explicit InstanceManager(Context& context) : context_(context) {}

  // The number of listed instances that are waiting for their node.
  size_t pending() const { return pending_; }
  // Proposes to list a new instance, if one may be requested now. The node must be a member.
  std::optional<Proposal> request_instance();
  // Proposes to retire an instance that has failed or stayed unused, or to remove a released one
  // from the list. The node must be a member.
  std::optional<Proposal> clean_up();

  void on_view();
  // Starts the provisioner if an instance is to be created or released, and it is not running.
  void on_turn();
  void on_provisioned(bool has_succeeded);

 private:
  enum class Use : uint8_t { kNone, kSpare, kMember };  // What runs on an instance.
  enum class Stage : uint8_t { kToCreate, kCreated, kFailed, kRetired, kReleased };

  struct Tracked {
    Use use = Use::kNone;
    Stage stage = Stage::kCreated;
    Time since{};  // When `use` last changed.
  };

  void back_off() { retry_at_ = context_.now + backoff_.next(std::chrono::minutes(5)); }

  Context& context_;
  std::map<std::string, Tracked, std::less<>> tracked_;  // The instances that this node manages.
  size_t pending_ = 0;
  std::string requested_;  // The instance that this node's last proposal listed.
  std::optional<std::pair<ProvisionAction, std::string>> running_;  // The provisioner's task.
  xtypes::Backoff backoff_{std::chrono::milliseconds(500)};
  Time retry_at_{};
};

}  // namespace replicator
