#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include "peers/frontend/memory/budget.hpp"
#include "peers/frontend/memory/share.hpp"

namespace frontend {

// Charges one connection's memory to its thread's MemoryShare, or if it is large, to the server's
// MemoryBudget. For each step of work, call `begin_step`, and `ask` before any buffer grows past
// the allowance. Call `update_usage` after the last step, and after each one while `has_claim`.
class MemoryAccount {
 public:
  enum Side : uint8_t { kInput, kOutput };

  // The budget and the share must outlive the account.
  MemoryAccount(MemoryBudget& budget, MemoryShare& share, unsigned thread, uint32_t stream)
      : budget_(budget), share_(share), claim_(thread, stream) {}
  MemoryAccount(const MemoryAccount&) = delete;
  MemoryAccount& operator=(const MemoryAccount&) = delete;
  ~MemoryAccount() {
    begin_step();
    update_usage({}, 0, now_ns_);
  }

  size_t allowance() const { return share_.allowance(); }
  size_t granted(Side side) const { return granted_[side]; }
  bool has_claim() const { return has_claim_; }
  // Returns whether an `ask` of this step was refused.
  bool is_waiting() const { return is_waiting_; }
  // Returns whether other connections need the memory that this one holds.
  bool holds_contended_memory() const {
    return granted_[kInput] + granted_[kOutput] != 0 ? budget_.has_waiters()
                                                     : charged_ != 0 && share_.is_overdrawn();
  }

  // Returns whether a slow upload should let others go first. It can only while it is so short that
  // the share can take it.
  bool should_yield_input(size_t received, int64_t now_ns) const {
    return budget_.has_waiters() && now_ns - input_granted_ns_ > MemoryBudget::kSlowNs &&
           received <= std::min(allowance() / 2, granted_[kInput] / 8);
  }
  // Drops the grant of one side at the next `update_usage`.
  void give_up(Side side) { granted_[side] = 0; }
  // Stops waiting at the next `update_usage`, unless there is a further `ask`.
  void begin_step() { is_waiting_ = false; }
  // Returns whether one side may hold this much. If not, ask again in each step, to keep the place
  // in the queue.
  bool ask(Side side, size_t bytes, int64_t now_ns) {
    if (bytes <= std::max(allowance(), granted_[side])) return true;
    has_claim_ = true;
    now_ns_ = now_ns;
    const size_t other = granted_[side == kInput ? kOutput : kInput];
    is_waiting_ = !budget_.raise(claim_, bytes + other, side == kOutput, now_ns);
    if (is_waiting_) return false;
    granted_[side] = bytes;
    if (side == kInput) input_granted_ns_ = now_ns;
    return true;
  }
  // Records how much each side holds now, and how much the connection holds besides.
  void update_usage(std::array<size_t, 2> held, size_t overhead, int64_t now_ns) {
    if (has_claim_) lower_claim(held, now_ns);
    const size_t charge =
        held[kInput] + held[kOutput] + overhead - granted_[kInput] - granted_[kOutput];
    if (charge != charged_) share_.change(std::exchange(charged_, charge), charge);
  }

 private:
  [[gnu::noinline]] void lower_claim(std::array<size_t, 2> held, int64_t now_ns) {
    now_ns_ = now_ns;
    for (const Side side : {kInput, kOutput})
      granted_[side] =
          held[side] <= MemoryShare::kLeastAllowance ? 0 : std::min(granted_[side], held[side]);
    const size_t kept = granted_[kInput] + granted_[kOutput];
    budget_.lower(claim_, kept, is_waiting_, now_ns);
    has_claim_ = kept != 0 || is_waiting_;
  }

  MemoryBudget& budget_;
  MemoryShare& share_;
  MemoryBudget::Claim claim_;
  std::array<size_t, 2> granted_{};  // By Side.
  size_t charged_ = 0;               // To the share.
  int64_t now_ns_ = 0;
  int64_t input_granted_ns_ = 0;
  bool has_claim_ = false;
  bool is_waiting_ = false;
};

}  // namespace frontend
