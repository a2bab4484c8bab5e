#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "peers/replicator/logic/host.hpp"

namespace simulation {

using replicator::OpStatus;

// Every write stores a unique value.
using Value = uint64_t;
constexpr Value kAbsent = 0;

enum class Action : uint8_t { kGet, kSet, kAdd, kDelete, kFlush, kFlushPrefix };

// Every action but a flush reports the value that it found. That makes the check far stricter than
// real replies would.
struct Outcome {
  OpStatus status = OpStatus::kOutcomeUnknown;
  Value found = kAbsent;
  replicator::Time ran_at{};  // Only a hint, for which order the search tries first.
};

// The operations that clients made on one key, and a linearizability check of them. The order of
// the calls to `begin` and `end` is their order in time.
class History {
 public:
  // Starts an operation. `after` is the previous one on the same connection, if any.
  size_t begin(Action action, Value value = kAbsent, std::optional<size_t> after = std::nullopt);
  void end(size_t operation, Outcome outcome);
  // From now on the key may vanish once.
  void allow_loss() { begin(Action::kFlush); }

  // Whether some total order of the operations respects real time and each connection's order, and
  // explains every result. With evictions, any operation may miss the key without removing it.
  // Throws std::length_error if the search is too long.
  bool is_linearizable(bool has_evictions) const;
  std::string text() const;

 private:
  struct Operation {
    Action action;
    Value value;
    std::optional<size_t> after;
    uint64_t began;
    uint64_t ended = UINT64_MAX;
    Outcome outcome{};
  };
  class Search;

  std::vector<Operation> operations_;
  uint64_t clock_ = 0;
};

}  // namespace simulation
