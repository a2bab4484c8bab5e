#pragma once

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// Calls every member of one version of the list, until each has answered. A member answers only
// while it is open to serve, after it has caught up with the flushes in the call's stamp.
class RollCall {
 public:
  explicit RollCall(Context& context, bool asks_for_counts = false)
      : context_(context), asks_for_counts_(asks_for_counts) {}

  // Earlier answers no longer count.
  void reset() { version_ = 0; }
  // Call this at each turn while it is wanted. True once all members of the present list, of which
  // there are some, have answered.
  bool carry_on();
  // Then, for each of them.
  std::span<const Standing> standings() const { return standings_; }

  void on_here(const Message& message);

 private:
  Context& context_;
  bool asks_for_counts_;
  Version version_ = 0;
  uint64_t number_ = 0;
  std::vector<bool> has_answered_;
  std::vector<Standing> standings_;
  size_t missing_ = 0;
  Time next_call_{};
};

// The other side: the calls that a member has yet to answer.
class Callers {
 public:
  explicit Callers(Context& context) : context_(context) {}

  void on_call(const Message& message);
  void on_counted(std::optional<uint64_t> items);
  // For a member that is open to serve.
  void answer(Standing standing);
  // The callers will start again.
  void on_view() { calls_.clear(); }

 private:
  enum class Count : uint8_t { kWanted, kUnderWay, kDone };
  struct Call {
    std::string address;
    uint64_t number;
    Count count;
    uint64_t items = 0;
  };

  // More than that are heard when they call again.
  static constexpr size_t kMostCalls = 256;

  Context& context_;
  std::vector<Call> calls_;
  bool is_counting_ = false;
};

}  // namespace replicator
