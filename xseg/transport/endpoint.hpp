#pragma once

#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "xseg/binding.hpp"
#include "xseg/counters.hpp"
#include "xseg/trace/sampler.hpp"
#include "xseg/transport/deadlines.hpp"

namespace xseg {

class InboundLanes;
class OutboundLanes;

// One thread's end of its lanes. Only that thread calls it, and no call blocks or throws.
//
// `submit`, `forward` and `respond` only stage their work; `flush` sends it in batches and rings
// each receiver once. What does not fit in a lane stays staged, in order, so a slow receiver ends
// up holding the originator's slots, and the originator stops reading its sockets.
//
// A round is `set_time`, `receive`, `accept`, the thread's own work, and `flush`. Every request
// that is submitted or forwarded comes back from `receive` exactly once, whoever dies meanwhile.
class Endpoint {
 public:
  // Throws Error.
  Endpoint(Binding& binding, unsigned thread);
  ~Endpoint();

  WorkerId id() const { return id_; }
  Counters counters() const { return Counters(worker_); }
  Sampler& sampler() { return sampler_; }
  // The run that its requests go to, or kNone.
  RunId next() const;
  // How often the port has been bypassed, as of the last `accept`.
  uint32_t bypasses() const { return bypasses_; }

  // Whether the port is to write out its dirty data, and take on no more. See dirty_data.hpp.
  bool must_be_clean() const {
    return is_being_bypassed_ ||
           now_ns_ < binding_.port().clean_until_ns.load(std::memory_order_relaxed);
  }
  // Shows why this thread cannot do its work, until it says kOk.
  void set_fault(Status fault) { worker_.fault = fault == Status::kOk ? Status::kPending : fault; }

  // Sends the replies that are ready, ahead of the end of the round, so that a sender on another
  // core can get on with them. It wakes nobody.
  void send_replies();

  void set_time(int64_t now_ns) {
    now_ns_ = now_ns;
    sampler_.begin_round(now_ns);
  }

  // False if the pool has no slot or buffer for now: try again after a `release`. The run must be
  // an originator, and the key and value within their limits.
  //
  // If /dev/shm has no room for its buffer, the reply is kNoMemory. A kSet then deletes its key
  // first, so that the older value cannot be read; if that fails, the reply says how.
  [[nodiscard]] bool submit(const Submission& submission);
  // The most room that a submission can have.
  size_t largest_value() const;
  // Whether what is left of the pool should be kept for clients that have nothing in flight.
  bool is_pool_low() const { return pool_->is_low(); }
  // Passes a request on. If there is no port that way, it comes back as kNoRoute.
  void forward(Request request, Way way = Way::kNext);
  // For `xseg trace`: this thread has just sent a request that it holds, and did not submit, to a
  // server or another host. The first call for a request counts.
  void note_sent(const Request& request) {
    if (request.slot_->is_traced) [[unlikely]] {
      stamp(*request.slot_, &SlotTrace::Hop::sent_ns);
    }
  }
  // Answers a request. The result's value is copied unless it is in the request's room already; if
  // it is too large for that, the answer is kNeedsRoom.
  void respond(Request request, const Result& result);
  // Passes a reply that came from `receive` on towards its originator.
  void pass_back(Request reply);
  // Ends a reply that came from `receive` and that this thread submitted.
  void release(Request reply);
  static bool originated_here(const Request& reply) { return reply.slot_->hops == 0; }
  // The run that submitted it.
  const RunRecord& originator_of(const Request& request) const;
  // No two requests in flight share it. Its quotient by limits::kPoolSlots is a worker's number.
  size_t number_of(const Request& request) const;

  // Each appends all that has arrived, in the order of each lane.
  void receive(std::vector<Request>& replies);
  // This also follows changes of routes and runs, recovers requests from the dead, and times them
  // out. Every reply that this thread submitted must have been released by then.
  void accept(std::vector<Request>& requests);
  // From now on `accept` gives nothing. Senders take their requests elsewhere when the run ends.
  void stop_accepting();
  void flush();
  // Samples the latency of what was answered since the last call.
  void note_round_ended(int64_t end_ns);

  // Call this once a second.
  void on_tick();

  // A thread that runs no rounds for a while must rest, or changes of routes would wait for it. It
  // must be drained to rest, and must unpark before anything else.
  void park() { worker_.paused_for.store(WorkerRecord::kParked, std::memory_order_release); }
  void unpark();

  // Whether `accept` or `receive` may have something.
  bool has_input() const;
  // Whether all that was accepted is answered, and all that was sent is back.
  bool is_drained() const;
  // How soon the next round has to come even if nothing rings, in milliseconds.
  int poll_timeout_ms() const;

 private:
  bool has_table_changes() const {
    return routes_.epoch.load() != epoch_seen_ || routes_.changes.load() != changes_seen_;
  }
  OutboundLanes& outbound(Way way) const;
  // Whether `holds(const OutboundLanes&)` for either way.
  template <typename Holds>
  bool any_way(Holds holds) const;
  Slot* try_to_send(const Submission& submission);
  bool submit_without_slot(const Submission& submission);
  bool submit_without_pages(const Submission& submission);
  void fail_at_once(const Submission& submission, Status status);
  void translate_substitute_reply(Slot& slot);
  void take_requests(std::vector<Request>& requests);
  void sync_with_tables();
  void watch_next();
  bool is_well_formed(const Slot& slot) const;
  bool has_room_for(const Slot& slot, size_t value_size) const;
  void ask_for_room(Request request, size_t bytes);
  void free_slot(Slot& slot);
  void note_answer(const Slot& slot) {
    if (sampled_us_ == Slot::kTimedOut)
      sampled_us_ = slot.submitted_us.load(std::memory_order_relaxed);
  }
  Request hold(Slot& slot) const;
  void time_out_overdue();
  // For a traced request that this thread has accepted.
  SlotTrace& trace_of(const Slot& slot) const;
  void stamp_arrival(const Slot& slot) const;
  void stamp(const Slot& slot, std::atomic<int64_t> SlotTrace::Hop::*time) const;

  Binding& binding_;
  const Transport& transport_;
  const RouteTable& routes_;
  WorkerId id_;
  WorkerRecord& worker_;
  std::unique_ptr<InboundLanes> inbound_;
  std::unique_ptr<OutboundLanes> outbound_;
  std::unique_ptr<OutboundLanes> remote_;  // If the run has that route.
  std::optional<Pool> pool_;
  // Sent in place of requests whose buffers could not get their pages.
  std::set<const Slot*> substitutes_;
  int64_t next_full_warning_ns_ = 0;
  Deadlines deadlines_;
  Sampler sampler_;
  int64_t now_ns_;
  uint32_t sampled_us_ = Slot::kTimedOut;

  Epoch epoch_seen_{};
  uint64_t changes_seen_ = 0;
  uint32_t bypasses_ = 0;
  bool is_being_bypassed_ = false;
  bool must_retry_ = false;  // The tables were locked, or the process was short of something.
  bool has_warned_ = false;
  int64_t next_probe_ns_ = 0;
};

}  // namespace xseg
