#pragma once

#include <atomic>
#include <vector>

#include "xseg/counters.hpp"
#include "xseg/endpoint.hpp"
#include "xseg/idler.hpp"

namespace xseg {

class Peer;

// Told when a descriptor is ready.
class Watcher {
 public:
  // `events` are epoll's. They come on edges: read or write until the descriptor would block.
  virtual void on_ready(uint32_t events) = 0;

 protected:
  ~Watcher() = default;
};

// The event loop of one thread of a peer: its lanes, its descriptors and its clock.
//
// Any thread may call `wake` and `stop`. The rest are for the loop's own thread, or for the one
// that made it until `run` begins.
class Loop {
 public:
  // Calls the peer's `on_start`.
  Loop(Binding& binding, unsigned thread, Peer& peer);

  // Returns after `stop`, once the lanes have drained or a second has passed.
  void run();
  void stop();
  // Makes the peer's `on_turn` run soon.
  void wake();

  // Until the descriptor is closed. False, with errno set, if the kernel refuses. A watcher may be
  // destroyed in any call from the loop but an `on_ready`.
  [[nodiscard]] bool watch(int fd, uint32_t events, Watcher& watcher);

  const Binding& binding() const { return binding_; }
  Endpoint& endpoint() { return endpoint_; }
  Counters counters() const { return counters_; }
  // The segment's time when this round began.
  Seconds now() const { return static_cast<Seconds>(now_ns_ / 1'000'000'000); }

 private:
  bool turn();
  bool exchange_mail();
  bool poll(int timeout_ms);
  bool linger(int64_t start_ns);
  bool sleep();

  Binding& binding_;
  Peer& peer_;
  Endpoint endpoint_;
  Counters counters_;
  Doorbell doorbell_;
  Fd epoll_;
  bool has_watchers_ = false;
  Idler idler_;
  int64_t now_ns_;
  Seconds last_tick_;
  std::vector<Request> mail_;
  std::atomic<bool> woken_{false};
  std::atomic<bool> stopping_{false};
};

}  // namespace xseg
