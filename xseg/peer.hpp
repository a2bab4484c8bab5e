#pragma once

#include <span>

#include "xseg/loop.hpp"

namespace xseg {

// The logic of one thread of a peer. Derive from it, override what you need, and see run.hpp.
//
// The event loop makes every call, on that one thread, and no call may block. The protected members
// can be used from `on_start` on.
class Peer {
 public:
  Peer() = default;
  Peer(const Peer&) = delete;
  Peer& operator=(const Peer&) = delete;
  virtual ~Peer() = default;

  // Called before any other method. It may throw Error.
  virtual void on_start() {}
  // Returns a mutex for the loop to hold while it gives this peer its replies and requests, and
  // runs its timers, jobs, `on_turn` and `on_tick`. Other threads may then share the peer's state.
  // It is asked once, after `on_start`.
  virtual std::mutex* round_mutex() { return nullptr; }
  // Called with each request from upstream. The peer must pass it to `respond` or `forward` exactly
  // once, now or later. The default forwards it.
  virtual void on_request(Request request) { forward(std::move(request)); }
  // Called with all requests that arrived together, for a peer that works in batches. The default
  // calls `on_request` for each.
  virtual void on_requests(std::span<Request> requests) {
    for (Request& request : requests) on_request(std::move(request));
  }
  // Called with the reply to a request that this thread submitted, unless that was through
  // `loop().calls()`. The slot is freed when the call returns, so copy what you need. That way no
  // shared memory is held while the peer waits on a socket.
  virtual void on_reply(const Request& /*reply*/) {}
  // Called with the reply to a request that this thread forwarded. The reply goes on upstream when
  // the call returns.
  virtual void on_passing_reply(const Request& /*reply*/) {}
  // Called with ownership of the reply to a request that this thread forwarded. Override it to keep
  // the reply for a while, and then `pass_back`, `respond` with another result, or reopen and
  // `forward` it. The default calls `on_passing_reply` and `pass_back`.
  virtual void on_return(Request reply) {
    on_passing_reply(reply);
    pass_back(std::move(reply));
  }
  // Called once in each round, after the replies, requests and descriptors. Return true to get
  // another round without sleeping.
  virtual bool on_turn() { return false; }
  // Called once a second.
  virtual void on_tick() {}
  // Called when the process is stopping: take no new work. The loop runs on until it has drained.
  virtual void on_stop() {}
  // Asked after `on_stop`. Return true while other peers cannot drain unless this one goes on
  // accepting requests.
  virtual bool needs_requests() const { return false; }
  // Returns how long after `on_stop` the loop waits for `needs_requests` and `is_finished`.
  virtual std::chrono::microseconds time_to_drain() const { return std::chrono::seconds(1); }
  // Called when a successor has taken the port, so no more requests will come. Hand over or finish
  // the remaining work. There is no deadline, though `on_stop` may follow.
  virtual void on_retire() {}
  // Asked after `on_stop` or `on_retire`. Return false while the peer has work under way outside
  // the segment. The process ends once all its threads return true and have drained.
  virtual bool is_finished() const { return true; }
  // Called on a peer that holds state after requests were routed around it: drop the state, which
  // may be stale. It is called on one thread, before any thread sees a later request.
  virtual void on_bypassed() {}
  // Called after the loop has ended, just before its unfinished jobs are destroyed. Stop anything
  // else that uses those jobs, such as other threads. This call may come on the main thread.
  virtual void on_close() {}

 protected:
  // Originates a request, whose reply goes to `on_reply`. Returns false if the pool has no free
  // slot or buffer. See Endpoint::submit.
  [[nodiscard]] bool submit(const Submission& what) { return loop_->endpoint().submit(what); }
  // Sends a request to the next port. Its reply goes to `on_return`.
  void forward(Request request) { loop_->endpoint().forward(std::move(request)); }
  // Sends a reply from `on_return` on towards its originator.
  void pass_back(Request reply) { loop_->endpoint().pass_back(std::move(reply)); }
  // Records, for `xseg trace`, that a request has just been sent to a server or another host.
  void note_sent(const Request& request) { loop_->endpoint().note_sent(request); }
  // Answers a request. The result's value is copied. See Endpoint::respond.
  void respond(Request request, const Result& result) {
    loop_->endpoint().respond(std::move(request), result);
  }
  void respond(Request request, Status status) { respond(std::move(request), {.status = status}); }

  Loop& loop() const { return *loop_; }

 private:
  friend class Loop;

  Loop* loop_ = nullptr;
};

}  // namespace xseg
