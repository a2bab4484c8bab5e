#pragma once

#include "peers/replicator/cache_client.hpp"
#include "peers/replicator/options.hpp"

namespace replicator {

// Answers requests to leave the ring within a bounded time, and stops the server once the node has
// left. If there is no supervisor, only this process stops, and it first empties the cache, which
// then serves on its own.
class LeaveHandler {
 public:
  LeaveHandler(PeerContext& peer, CacheClient& cache, const Options& options)
      : peer_(peer), cache_(cache), options_(options) {}

  // Tells the node to leave, and returns the answer to ring::kLeaveTopic.
  xseg::Result request_leave();
  void on_turn() {
    if (stage_ == Stage::kInRing && peer_.node->has_left()) peer_.loop->spawn(finish());
  }

 private:
  enum class Stage : uint8_t { kInRing, kFinishing, kDone };

  Xjob<> finish();

  PeerContext& peer_;
  CacheClient& cache_;
  const Options& options_;
  Stage stage_ = Stage::kInRing;
  std::optional<Time> requested_at_;  // Of the first `request_leave`.
};

}  // namespace replicator
