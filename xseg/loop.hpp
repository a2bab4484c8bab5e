#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <functional>
#include <mutex>
#include <vector>

#include "xseg/calls.hpp"
#include "xseg/idler.hpp"
#include "xseg/timers.hpp"
#include "xseg/transport/endpoint.hpp"
#include "xtypes/xwaitq.hpp"

namespace xseg {

class Peer;

// The callback for a descriptor that a loop watches.
class Watcher {
 public:
  // `events` are epoll's, and edge-triggered: read or write until the descriptor would block.
  virtual void on_ready(uint32_t events) = 0;

 protected:
  ~Watcher() = default;
};

// The event loop of one thread of a peer: its lanes, descriptors, jobs, timers and clock.
//
// A round gives the peer its replies and requests, fires the timers that are due, runs the jobs
// that can go on, calls the peer's `on_turn`, runs the jobs again, and sends all that was staged.
//
// Any thread may call `wake`, `post`, `stop` and `is_finished`. The rest are for the loop's own
// thread, or for the one that made it until `run` begins.
class Loop {
 public:
  // Makes the loop for one of the binding's threads, and calls the peer's `on_start`. The binding
  // and the peer are not owned. Throws Error.
  Loop(Binding& binding, unsigned thread, Peer& peer);

  // Runs rounds until `stop`, and then until the peer has drained or its `time_to_drain` is up.
  // Calls `on_finished` each time that `is_finished` becomes true.
  void run(const std::function<void()>& on_finished = [] {});
  // Makes `run` drain and return.
  void stop();
  // Calls the peer's `on_close`, and destroys the unfinished jobs. Call it once, when the loop no
  // longer runs, before destroying a peer that has jobs.
  void close();
  // Returns whether the loop has no more reason to run: a successor has the port and this thread
  // has drained, or the segment has ended.
  bool is_finished() const { return is_finished_; }
  // Makes the loop call the peer's `on_turn` soon.
  void wake();
  // Makes the loop call a function in its next round. If it runs no more rounds, the function is
  // destroyed with the loop.
  void post(std::function<void()> task);
  // Makes the loop call the peer's `on_turn` within a millisecond after this time on the segment's
  // clock. Every round clears the request, so an `on_turn` that comes earlier has to ask again.
  // It is for a peer that works out its next deadline in every round. Otherwise, use a Timer.
  void wake_by(int64_t time_ns) { wake_by_ns_ = std::min(wake_by_ns_, time_ns); }

  // Takes ownership of a job, and keeps it until it ends or the loop is closed.
  void spawn(Xjob<> job) { scheduler_.adopt(std::move(job)); }
  bool has_jobs() const { return !scheduler_.is_idle(); }
  // Returns the scheduler, for making the queues that jobs wait in.
  xtypes::Xscheduler& scheduler() { return scheduler_; }
  Calls& calls() { return calls_; }
  Timers& timers() { return timers_; }
  // Returns an awaitable that resumes a job after this time.
  Timers::Sleep sleep_for(std::chrono::nanoseconds time) {
    return {timers_, now_ns_ + std::max<int64_t>(time.count(), 1)};
  }

  // For a thread that has other work and does not use `run`: updates the clock and unparks the
  // endpoint. Call it before using the endpoint, and call `run_until` afterwards.
  void begin();
  // Runs rounds until `is_done()`, and parks the endpoint if it is then drained. See `begin`.
  template <typename IsDone>
  void run_until(IsDone is_done) {
    endpoint_.flush();
    idler_.expect_work(now_ns_);
    for (int64_t end = now_ns_; !is_done(); end = now_ns_) {
      idle(end);
      run_round();
      endpoint_.note_round_ended(now_ns_);
    }
    if (endpoint_.is_drained()) endpoint_.park();
  }

  // Calls `watcher` when a descriptor is ready, until the descriptor is closed or `unwatch` is
  // called. Returns false, with errno set, if the kernel refuses. The watcher is not owned, and may
  // be destroyed in any call from the loop except an `on_ready`.
  [[nodiscard]] bool watch(int fd, uint32_t events, Watcher& watcher);
  // Stops watching a descriptor. Call it before closing one that has a copy in any process.
  void unwatch(int fd);

  const Binding& binding() const { return binding_; }
  Endpoint& endpoint() { return endpoint_; }
  Counters counters() const { return endpoint_.counters(); }
  // Returns the segment's time at the start of this round.
  Seconds now() const { return now_; }
  int64_t now_ns() const { return now_ns_; }

 private:
  bool run_round();
  void tick();
  std::unique_lock<std::mutex> lock_peer() const {
    return round_mutex_ != nullptr ? std::unique_lock(*round_mutex_)
                                   : std::unique_lock<std::mutex>();
  }
  bool dispatch_replies();
  void accept_requests();
  void run_posted_tasks();
  bool has_finished();
  bool is_drained() const;
  bool idle(int64_t now_ns) {
    return idler_.should_linger(now_ns) && !waits_for_servers() ? linger() : sleep();
  }
  bool waits_for_servers() const;
  bool poll(int timeout_ms);
  bool linger();
  bool sleep();
  void watch_next_run();

  Binding& binding_;
  Peer& peer_;
  Endpoint endpoint_;
  Doorbell doorbell_;
  Fd epoll_;
  Timers timers_;
  Timer tick_timer_{[] {}};  // It only ends a sleep.
  Calls calls_{*this, UINT32_MAX};
  xtypes::Xscheduler scheduler_;
  bool has_watchers_ = false;
  Idler idler_;
  int64_t now_ns_;
  Seconds now_ = static_cast<Seconds>(now_ns_ / 1'000'000'000);
  int64_t wake_by_ns_ = INT64_MAX;
  Seconds last_tick_;
  std::vector<Request> batch_;
  uint32_t bypasses_seen_ = 0;
  bool is_retiring_ = false;
  bool has_segment_ended_ = false;
  uint32_t watched_serial_ = 0;
  Fd next_process_;  // Readable when the process of the next run ends.
  std::mutex* round_mutex_ = nullptr;
  std::mutex tasks_mutex_;
  std::vector<std::function<void()>> tasks_;
  std::atomic<bool> has_tasks_{false};
  std::atomic<bool> woken_{false};
  std::atomic<bool> stopping_{false};
  std::atomic<bool> is_finished_{false};
};

}  // namespace xseg
