#pragma once

#include <memory>

#include "xseg/binding.hpp"
#include "xseg/layout/slot.hpp"

namespace xseg {

struct Submission;

// An originating thread's part in tracing: it picks requests, and sends their timings to the
// tracing tool (see tracing.hpp). Only that thread calls it, and no call blocks or throws. While no
// tool is tracing, each call costs one test of a member.
//
// By default a request counts as received when it is submitted, and as replied at the end of the
// round in which its reply arrived. A peer that serves connections can give more exact times with
// the `note_` methods. `stream` is the connection's Submission::stream.
class Sampler {
 public:
  Sampler(Binding& binding, unsigned thread);
  ~Sampler();

  bool is_on() const { return session_ != nullptr; }
  // Records that the connection's next requests are in bytes that were read just now.
  void note_read(uint32_t stream) {
    if (is_on()) on_read(stream);
  }
  // Records that `sent` bytes of the connection's replies were written just now, and that `left`
  // bytes of the replies so far remain.
  void note_written(uint32_t stream, size_t sent, size_t left) {
    if (is_on()) on_written(stream, sent, left);
  }
  // Records that this thread will write no more of the connection's replies.
  void note_closed(uint32_t stream) {
    if (is_on()) on_closed(stream);
  }

 private:
  friend class Endpoint;
  struct Session;

  void begin_round(int64_t now_ns) {
    if (now_ns < switch_.until_ns.load(std::memory_order_relaxed)) [[unlikely]] {
      join();
    }
  }
  // Counts a request, and returns whether to trace it. If so, `pick` or `pick_unsent` must follow.
  bool is_due() { return --countdown_ == 0; }
  void pick(Slot& slot);
  // Samples a request that never gets a slot: a direct read, or one that fails at once.
  void pick_unsent(Op op, std::string_view key, uint32_t stream, Status status);
  // Call this when the originator gets a traced request's reply, or times the request out.
  void note_returned(const Slot& slot, Status status);
  void end_round() {
    if (is_on()) finish_replies();
  }
  void on_tick();

  void join();
  bool is_wanted(int64_t now_ns) const;
  bool restart_countdown(int64_t now_ns);
  void finish_replies();
  void on_read(uint32_t stream);
  void on_written(uint32_t stream, size_t sent, size_t left);
  void on_closed(uint32_t stream);
  int64_t clock() const { return binding_.segment().now_ns(); }

  const Binding& binding_;
  const TraceSwitch& switch_;
  unsigned thread_;
  WorkerId id_;
  uint64_t countdown_ = UINT64_MAX;
  // The number of the session that this thread has joined, or has just failed to join.
  uint32_t joined_ = 0;
  uint32_t warned_ = 0;
  bool has_trace_pages_ = false;  // The pages of the pool's traces are reserved.
  std::unique_ptr<Session> session_;
};

}  // namespace xseg
