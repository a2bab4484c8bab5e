#pragma once

#include <map>

#include "peers/replicator/logic/context.hpp"
#include "peers/replicator/logic/wish.hpp"
#include "xtypes/backoff.hpp"

namespace replicator {

// Gets spares from the provisioner, and gives back the instances that the ring no longer uses.
//
// Invariants:
//  1. An instance is on the list before it is made, and until it has been released. So none leaks,
//     whoever dies.
//  2. Its buyer looks after it while that is a member, and otherwise the first member does.
//  3. A buyer orders nothing while an instance that it looks after has no node, and after each
//     failure it pauses twice as long.
class Buyer {
 public:
  explicit Buyer(Context& context) : context_(context) {}

  // The instances that have no node yet, or no more.
  size_t pending() const { return pending_; }
  // These two are for a member.
  std::optional<Wish> order();
  std::optional<Wish> tidy();

  void on_view();
  void on_turn();
  void on_provisioned(bool has_succeeded);

 private:
  enum class Use : uint8_t { kNone, kSpare, kMember };
  enum class Stage : uint8_t { kToCreate, kCreated, kFailed, kRetired, kReleased };

  struct Charge {
    Use use = Use::kNone;
    Stage stage = Stage::kCreated;
    Time since{};  // It has had that use.
  };

  void back_off();

  Context& context_;
  std::map<std::string, Charge, std::less<>> charges_;
  size_t pending_ = 0;
  std::string ordered_;  // The name in its last proposal.
  std::optional<std::pair<Errand, std::string>> errand_;
  xtypes::Backoff backoff_{std::chrono::milliseconds(500)};
  Time retry_at_{};
};

}  // namespace replicator
