#include "peers/replicator/leave_handler.hpp"

#include <csignal>

namespace replicator {

xseg::Result LeaveHandler::request_leave() {
  // The time allowed for the list to show that the node is leaving, or for the final change.
  constexpr std::chrono::seconds kStoreTimeout{5};
  peer_.node->leave();
  if (!requested_at_) requested_at_ = peer_.now();
  if (stage_ == Stage::kDone) return {xseg::Status::kOk};
  const ring::Member* const self = peer_.view().self;
  const bool has_begun = self != nullptr && self->is_leaving;
  const Time timeout = kStoreTimeout + (has_begun ? options_.node.leave_timeout : Time());
  if (stage_ == Stage::kFinishing || peer_.now() < *requested_at_ + timeout)
    return {xseg::Status::kExists};
  return {xseg::Status::kDenied, has_begun ? "some of its cells have no other copy yet"
                                           : "the ring's store is down or refuses writes"};
}

Xjob<> LeaveHandler::finish() {
  // Nodes with an old list may still relay requests here. Stay long enough to tell them.
  constexpr std::chrono::milliseconds kLinger{300};
  stage_ = Stage::kFinishing;
  if (peer_.view().list && !peer_.view().list->members.empty())
    co_await peer_.loop->sleep_for(kLinger);
  while (options_.supervisor == 0) {
    const xseg::Result flush = co_await cache_.call(xseg::Op::kFlush);
    if (flush.status == xseg::Status::kOk) break;
  }
  stage_ = Stage::kDone;
  // Whoever requested the leave is already stopping the server.
  if (!requested_at_) ::kill(options_.supervisor != 0 ? options_.supervisor : ::getpid(), SIGTERM);
}

}  // namespace replicator
