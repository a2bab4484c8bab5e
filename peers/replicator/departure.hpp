#pragma once

#include "peers/replicator/chores.hpp"

namespace replicator {

// Sees a node out of the ring, in bounded time, and then has the server stop.
class Departure {
 public:
  // With no supervisor, only this process stops, and its cache is left empty to serve on alone.
  Departure(Workshop& shop, Chores& chores, const Settings& settings, pid_t supervisor)
      : shop_(shop), chores_(chores), settings_(settings), supervisor_(supervisor) {}

  // Answers ring::kLeaveTopic.
  xseg::Result ask();
  void on_turn();

 private:
  enum class Stage : uint8_t { kStaying, kEmptying, kGone };

  Xjob<> finish();

  Workshop& shop_;
  Chores& chores_;
  const Settings& settings_;
  pid_t supervisor_;
  Stage stage_ = Stage::kStaying;
  std::optional<Time> asked_at_;
};

}  // namespace replicator
