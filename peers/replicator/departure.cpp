#include "peers/replicator/departure.hpp"

#include <csignal>

namespace replicator {
namespace {

// For the list to show that it is leaving, or for its last change.
constexpr std::chrono::seconds kTimeForTheStore{5};
// Nodes that have not yet heard may still relay to it, and are then told.
constexpr std::chrono::milliseconds kLinger{300};

}  // namespace

xseg::Result Departure::ask() {
  shop_.node->leave();
  if (!asked_at_) asked_at_ = shop_.now();
  if (stage_ != Stage::kStaying)
    return {stage_ == Stage::kGone ? xseg::Status::kOk : xseg::Status::kExists};
  const ring::Member* const self = shop_.view().self;
  const bool has_begun = self != nullptr && self->is_leaving;
  if (shop_.now() <
      *asked_at_ + kTimeForTheStore + (has_begun ? settings_.longest_leave : Time())) {
    return {xseg::Status::kExists};
  }
  return {xseg::Status::kDenied, has_begun ? "it has no backup to hand over to"
                                           : "the ring's store is down or refuses writes"};
}

void Departure::on_turn() {
  if (stage_ == Stage::kStaying && shop_.node->has_left()) {
    stage_ = Stage::kEmptying;
    shop_.loop.spawn(finish());
  }
}

Xjob<> Departure::finish() {
  if (shop_.view().list && !shop_.view().list->members.empty())
    co_await shop_.loop.sleep_for(kLinger);
  // GCC 12 miscompiles a co_await in a condition, if the function has no variable.
  for (bool is_done = supervisor_ != 0; !is_done;) is_done = co_await chores_.empty_cache();
  stage_ = Stage::kGone;
  if (!asked_at_) ::kill(supervisor_ != 0 ? supervisor_ : ::getpid(), SIGTERM);
}

}  // namespace replicator
