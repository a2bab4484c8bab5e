#pragma once

#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "xseg/binding.hpp"
#include "xseg/counters.hpp"
#include "xseg/direct/reader.hpp"
#include "xseg/trace/sampler.hpp"
#include "xseg/transport/deadlines.hpp"

namespace xseg {

class InboundLanes;
class OutboundLanes;

// One thread's interface to the transport: it submits, accepts, forwards and answers requests. Only
// that thread calls it, and no call blocks or throws.
//
// `submit`, `forward` and `respond` only stage their work. `flush` sends it in batches, and wakes
// each receiver once. What does not fit in a lane stays staged, in order. So a slow receiver ends
// up holding the originator's slots, and the originator stops reading its sockets.
//
// A round is `set_time`, `receive`, `accept`, the thread's own work, and `flush`. Every request
// that is submitted or forwarded comes back from `receive` exactly once, whichever peers die
// meanwhile.
class Endpoint {
 public:
  // Makes the endpoint of one of the binding's threads. The binding must outlive it. Throws Error.
  Endpoint(Binding& binding, unsigned thread);
  ~Endpoint();

  WorkerId id() const { return id_; }
  Counters counters() const { return Counters(worker_); }
  Sampler& sampler() { return sampler_; }
  // Returns the run that this thread's requests go to by Way::kNext, or kNone.
  RunId next() const;
  // Returns whether the thread's own requests are all served on this host, as of the last `accept`.
  // Otherwise nothing keeps the order of requests on different keys.
  bool stays_on_host() const { return stays_on_host_; }
  // Returns how often routes have bypassed the port, as of the last `accept`. See Route::bypasses.
  uint32_t bypasses() const { return bypasses_; }

  // Returns whether the port has to write out its dirty data, and must not take on more. See
  // admin/dirty_data.hpp.
  bool must_be_clean() const {
    return is_being_bypassed_ ||
           now_ns_ < binding_.port().clean_until_ns.load(std::memory_order_relaxed);
  }
  // Publishes why this thread cannot do its work. kOk clears the fault.
  void set_fault(Status fault) { worker_.fault = fault == Status::kOk ? Status::kPending : fault; }

  // Sends the staged replies before the end of the round, so that a sender on another core can
  // start on them. It wakes nobody.
  void send_replies();

  // Starts a round at this time on the segment's clock.
  void set_time(int64_t now_ns) {
    now_ns_ = now_ns;
    now_us_ = Slot::time_of(now_ns);
    sampler_.begin_round(now_ns);
  }

  // Stages a new request. Returns false if the pool has no free slot or buffer: try again after a
  // `release`. The run must be an originator, and the key and the value must be within their
  // limits.
  //
  // If /dev/shm has no space for the request's buffer, the reply is kNoMemory. A kSet then deletes
  // its key first, so that the older value cannot be read. If that delete fails, the reply has the
  // delete's status.
  [[nodiscard]] bool submit(const Submission& submission);
  // Returns the thread's DirectReader. The run must have asked for PortDescription::reads_directly.
  DirectReader& direct_reader() const { return *direct_; }
  // Answers a get at once, with no request, or returns kPending if it has to be submitted. `now_ns`
  // must not be from before the get was asked for. The value lasts until the next call or round.
  // `room` and `stream` are as in a Submission.
  Result read_directly(const DirectGet& get, size_t room, uint32_t stream, int64_t now_ns,
                       DirectReader::Large large = DirectReader::Large::kCopied);
  // Returns the largest value, and the most room, that a submission can have.
  size_t largest_value() const;
  // Returns whether the rest of the pool should be kept for clients that have nothing in flight.
  bool is_pool_low() const { return pool_->is_low(); }
  // See Pool::can_spare.
  bool can_spare(size_t room, BufferClass if_large) const {
    return pool_->can_spare(room, if_large);
  }
  // Returns whether the pool has this many slots, and grows it if that is possible.
  bool reserve_slots(size_t count) { return pool_->grow_to(count); }
  // Stages a request for the next port, or for the remote one. If there is no such port, the
  // request comes back as kNoRoute.
  void forward(Request request, Way way = Way::kNext);
  // Records, for `xseg trace`, that this thread has just sent an accepted request to a server or
  // another host. Only the first call for a request counts.
  void note_sent(const Request& request) {
    if (request.slot_->is_traced) [[unlikely]] {
      stamp(*request.slot_, &SlotTrace::Hop::sent_ns);
    }
  }
  // Answers a request. The result's value is copied, unless it is in the request's room already. If
  // the value is larger than the room, the reply is kNeedsRoom.
  void respond(Request request, const Result& result);
  // Sends the reply to a forwarded request on towards its originator.
  void pass_back(Request reply);
  // Frees the slot of a reply to a request that this thread submitted.
  void release(Request reply);
  // Returns whether this thread submitted the request, and did not merely forward it.
  static bool originated_here(const Request& reply) { return reply.slot_->hops == 0; }
  // Returns the run that submitted a request.
  const RunRecord& originator_of(const Request& request) const;
  // Returns a number that no other request in flight has. Divided by limits::kPoolSlots, it gives
  // the originator's WorkerId.
  size_t number_of(const Request& request) const;

  // Appends all replies that have arrived, in the order of each lane.
  void receive(std::vector<Request>& replies);
  // Appends all requests that have arrived, in the order of each lane. It also applies changes of
  // routes and runs, recovers requests from dead runs, and times requests out. Before the call,
  // release every reply to a request that this thread submitted.
  void accept(std::vector<Request>& requests);
  // Makes `accept` return no more requests. When the run ends, their senders send them elsewhere.
  void stop_accepting();
  // Sends the staged requests and replies, and wakes their receivers. It ends a round.
  void flush();
  // Adds a latency sample, if a request was answered since the last call.
  void note_round_ended(int64_t end_ns);

  // Updates the heartbeat, frees idle pages and looks for dead runs. Call it once a second.
  void on_tick();

  // Tells route changes not to wait for this thread. A thread that will run no rounds for a while
  // must park. It must be drained first.
  void park() { worker_.paused_for.store(WorkerRecord::kParked, std::memory_order_release); }
  // Ends `park`, and reads the routes again. A parked thread must call this before any other
  // method.
  void unpark();

  // Returns whether `accept` or `receive` may have work to do.
  bool has_input() const;
  // Returns whether any request that this thread has sent is not back yet.
  bool awaits_reply() const;
  // Returns whether every accepted request is answered, and every sent request is back.
  bool is_drained() const;
  // Returns the longest that the thread may sleep before its next round, in milliseconds.
  int poll_timeout_ms() const;

 private:
  bool has_table_changes() const {
    return routes_.epoch.load() != epoch_seen_ || routes_.changes.load() != changes_seen_;
  }
  OutboundLanes& outbound(Way way) const;
  // Returns whether `holds(const OutboundLanes&)` is true for the next route or the remote one.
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
  size_t index_of_own(const Slot& slot) const;
  void free_slot(Slot& slot);
  void note_answer(const Slot& slot) {
    if (sampled_us_ == Slot::kTimedOut)
      sampled_us_ = slot.submitted_us.load(std::memory_order_relaxed);
  }
  Request hold(Slot& slot) const;
  void time_out_overdue();
  // Returns the trace of a traced request that this thread has accepted.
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
  std::unique_ptr<OutboundLanes> remote_;  // Null unless the run has a remote port.
  std::optional<Pool> pool_;
  std::unique_ptr<DirectReader> direct_;  // Null unless the run reads directly.
  // Smaller requests that were sent in place of ones whose buffers could not get pages.
  std::set<const Slot*> substitutes_;
  int64_t next_full_warning_ns_ = 0;
  Deadlines deadlines_;
  Sampler sampler_;
  int64_t now_ns_;
  uint32_t now_us_;  // The same time, as slots hold it.
  uint32_t sampled_us_ = Slot::kTimedOut;

  Epoch epoch_seen_{};
  uint64_t changes_seen_ = 0;
  uint32_t bypasses_ = 0;
  bool is_being_bypassed_ = false;
  bool stays_on_host_ = true;
  bool must_retry_ = false;  // The tables were locked, or the process lacked a resource.
  bool has_warned_ = false;
  int64_t next_probe_ns_ = 0;
};

}  // namespace xseg
