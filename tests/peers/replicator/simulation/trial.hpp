#pragma once

#include "tests/peers/replicator/simulation/cluster.hpp"

namespace simulation {

// How many faults a trial injects. The seed chooses the zones, copies and cells. In every trial,
// nodes join, split, leave and return under load, and every strong key must be linearizable.
// Afterwards the ring must heal by itself, serve every key, and have equal copies.
enum class Faults : uint8_t {
  kNone,        // No request may fail or be slow.
  kOneAtATime,  // Mostly in the middle of a change. No cell may be lost.
  kMany,        // Any number at once.
};

struct Report {
  std::optional<std::string> violation;  // Of safety.
  std::optional<std::string> failure;    // Of any other guarantee.
  size_t served = 0;
  size_t direct_reads = 0;
  size_t losses = 0;
  ring::Version versions = 0;
};

Report run_trial(uint64_t seed, Faults faults, Bug bug = Bug::kNone);

}  // namespace simulation
