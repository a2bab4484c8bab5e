#pragma once

#include <chrono>
#include <deque>

#include "xseg/request.hpp"
#include "xseg/transport/pool.hpp"

namespace xseg {

// Times out the requests of one originating thread.
//
// A slot cannot be freed while a peer may hold it, so a late slot is only marked. The originator
// gets kTimedOut in a local reply, which is a slot in private memory. The real reply is dropped
// when it arrives.
class Deadlines {
 public:
  // A timeout of zero means that requests never time out.
  explicit Deadlines(std::chrono::microseconds timeout) : timeout_(timeout) {}

  // Returns whether it is time to call `time_out_overdue`.
  bool is_check_due(int64_t now_ns) const {
    return timeout_.count() != 0 && now_ns >= next_check_ns_;
  }
  // Marks each overdue slot of the pool, calls `visit` with it, and queues a local reply for it.
  void time_out_overdue(const Pool& pool, int64_t now_ns,
                        const std::function<void(const Slot&)>& visit);
  // Returns whether the pool has requests in flight, and all have timed out. A new request would
  // then only wait for a slot until it timed out too.
  bool have_all_timed_out(const Pool& pool) const {
    return timed_out_ != 0 && timed_out_ == pool.in_use();
  }
  // Queues a local reply for a request that has no slot.
  void fail_at_once(const Submission& submission, Status status);
  // Call this when the real reply to a request that has timed out arrives.
  void note_late_reply() { --timed_out_; }

  bool has_local_replies() const { return handed_out_ != local_replies_.size(); }
  // Calls `visit(Slot&)` for each new local reply. Each stays valid until `release` has been called
  // once for every one.
  template <typename Visit>
  void take_all(Visit visit) {
    while (has_local_replies()) visit(local_replies_[handed_out_++]);
  }
  static bool is_local_reply(const Slot& slot) {
    return slot.state.load(std::memory_order_relaxed).phase == Phase::kFree;
  }
  // Call this once for each local reply that the caller has finished with.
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
