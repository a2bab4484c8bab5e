#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "peers/replicator/logic/host.hpp"

namespace simulation {

using replicator::Verdict;

// Each write has a value of its own.
using Value = uint64_t;
constexpr Value kAbsent = 0;

enum class Action : uint8_t { kGet, kSet, kAdd, kDelete, kFlush };

// Every action but a flush tells what it found, which lets far fewer orders pass than a real reply.
struct Outcome {
  Verdict verdict = Verdict::kOutcomeUnknown;
  Value found = kAbsent;
  replicator::Time ran_at{};  // It only tells the search what to try first.
};

// What clients saw of one key, in the order of these calls.
class History {
 public:
  // `after` was sent just before it on the same connection.
  size_t begin(Action action, Value value = kAbsent, std::optional<size_t> after = std::nullopt);
  void end(size_t operation, Outcome outcome);
  // From now on the key may vanish once.
  void allow_loss() { begin(Action::kFlush); }

  // Whether some one order of the operations keeps the order in time and on each connection, and
  // explains all that they found. With evictions, any of them may miss the key and leave it there.
  // It throws std::length_error if it cannot tell.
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
