#pragma once

#include "tests/peers/replicator/simulation/cluster.hpp"

namespace simulation {

// In each, nodes join, split, leave and come back under load, and every strong key is linearizable.
// Afterwards the ring has to heal by itself, serve every key, and have equal copies.
enum class Weather : uint8_t {
  kCalm,      // No fault. No request may fail or be slow.
  kOneFault,  // At a time, mostly in the middle of a change. No range may be lost.
  kStorm,     // Any number at once.
};

struct Report {
  std::optional<std::string> violation;  // Of safety.
  std::optional<std::string> complaint;  // Of any other promise.
  size_t served = 0;
  ring::Version versions = 0;
};

Report run_trial(uint64_t seed, Weather weather, Bug bug = Bug::kNone);

}  // namespace simulation
