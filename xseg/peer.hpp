#pragma once

#include <span>

#include "xseg/loop.hpp"

namespace xseg {

// What one thread of a peer does. Derive from it, override what matters, and see run.hpp.
//
// The event loop makes every call, on that one thread, and no call may block. The protected
// members can be used from `on_start` on.
class Peer {
 public:
  Peer() = default;
  Peer(const Peer&) = delete;
  Peer& operator=(const Peer&) = delete;
  virtual ~Peer() = default;

  // Before any other call. It may throw Error.
  virtual void on_start() {}
  // A request from upstream.
  virtual void on_request(Request request) { forward(std::move(request)); }
  // All requests that arrived together, for a peer that gains by seeing them at once.
  virtual void on_requests(std::span<Request> requests) {
    for (Request& request : requests) on_request(std::move(request));
  }
  // The reply to a request that this thread submitted, but not through `loop().calls()`. When the
  // call returns the slot is freed, so nothing shared can be held while waiting on a socket.
  virtual void on_reply(const Request& /*reply*/) {}
  // The same for a request that this thread forwarded. When the call returns it goes on upstream.
  virtual void on_passing_reply(const Request& /*reply*/) {}
  // The same, for a peer that may keep the reply a while, to `pass_back`, to `respond` to in other
  // words, or to reopen.
  virtual void on_return(Request reply) {
    on_passing_reply(reply);
    pass_back(std::move(reply));
  }
  // After each round of replies, requests and descriptors. True asks for another without sleeping.
  virtual bool on_turn() { return false; }
  // Once a second.
  virtual void on_tick() {}
  // The process is stopping: take no new work. The loop runs on until what it holds has drained.
  virtual void on_stop() {}
  // After `on_stop`: it is given requests for as long as it says that others cannot drain without.
  virtual bool needs_requests() const { return false; }
  // After `on_stop`: how long the loop waits for that, and for `is_finished`.
  virtual std::chrono::microseconds time_to_drain() const { return std::chrono::seconds(1); }
  // A successor has taken the port, and no more requests will come. Hand over or finish what is
  // left. There is no deadline, though `on_stop` may follow.
  virtual void on_retire() {}
  // After either: whether it has nothing under way outside the segment. The process ends once all
  // its threads say so, and have drained.
  virtual bool is_finished() const { return true; }
  // For a peer that holds state: requests went around it for a while, so it has to forget what it
  // holds. It is called on one thread, before any thread sees a later request.
  virtual void on_bypassed() {}
  // The loop has ended, and its unfinished jobs are about to be destroyed. End whatever else still
  // uses them, such as other threads. This call may come on the main thread.
  virtual void on_close() {}

 protected:
  // See Endpoint for these.
  [[nodiscard]] bool submit(const Submission& what) { return loop_->endpoint().submit(what); }
  void forward(Request request) { loop_->endpoint().forward(std::move(request)); }
  void pass_back(Request reply) { loop_->endpoint().pass_back(std::move(reply)); }
  void note_sent(const Request& request) { loop_->endpoint().note_sent(request); }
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
