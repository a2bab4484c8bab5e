#pragma once

#include <chrono>
#include <deque>

#include "xseg/request.hpp"
#include "xseg/transport/pool.hpp"

namespace xseg {

// Gives up on the requests of one originating thread that have waited too long.
//
// A slot that a peer holds cannot be freed, so it is only marked. A stand-in in private memory
// carries the reply kTimedOut, and the true reply is dropped when it comes.
class Deadlines {
 public:
  // Zero is never.
  explicit Deadlines(std::chrono::microseconds timeout) : timeout_(timeout) {}

  bool is_check_due(int64_t now_ns) const {
    return timeout_.count() != 0 && now_ns >= next_check_ns_;
  }
  // Shows `visit` each slot that it gives up.
  void time_out_overdue(const Pool& pool, int64_t now_ns,
                        const std::function<void(const Slot&)>& visit);
  // Whether the pool has requests out, and all have been given up: then one more would only wait
  // for a slot until it timed out as well.
  bool have_all_timed_out(const Pool& pool) const {
    return timed_out_ != 0 && timed_out_ == pool.in_use();
  }
  // Answers a request that has no slot, through a stand-in.
  void fail_at_once(const Submission& submission, Status status);
  void note_late_reply() { --timed_out_; }

  bool has_local_replies() const { return handed_out_ != local_replies_.size(); }
  // Calls `visit(Slot&)` for each new stand-in. It lasts until a `release` for each.
  template <typename Visit>
  void take_all(Visit visit) {
    while (has_local_replies()) visit(local_replies_[handed_out_++]);
  }
  static bool is_local_reply(const Slot& slot) {
    return slot.state.load(std::memory_order_relaxed).phase == Phase::kFree;
  }
  void release();

 private:
  std::chrono::microseconds timeout_;
  int64_t next_check_ns_ = 0;
  size_t timed_out_ = 0;
  std::deque<Slot> local_replies_;
  size_t handed_out_ = 0;
  size_t released_ = 0;
};

}  // namespace xseg
