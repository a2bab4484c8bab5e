#pragma once

#include <memory>
#include <optional>

#include "peers/frontend/watch/logger.hpp"
#include "xseg/request.hpp"

namespace frontend::watch {

// The state of a connection that has sent `watch`: its queue at the hub, and its polling of cached
// for evictions. It does no I/O, and only its connection's thread calls it.
class Watcher {
 public:
  // Returns null if there are `most` watchers already. The hub and the logger must outlive it.
  static std::unique_ptr<Watcher> start(Hub& hub, Logger& logger, unsigned thread,
                                        const State& state, size_t most);
  Watcher(const Watcher&) = delete;
  Watcher& operator=(const Watcher&) = delete;
  ~Watcher() { hub_.unsubscribe(subscription_); }

  bool has_lines() const { return subscription_.has_lines(); }
  // Removes and returns the oldest lines.
  std::string take_lines() { return hub_.pop(subscription_); }

  // Returns when `poll` next has something to do, if ever. It has nothing while a poll is out.
  std::optional<int64_t> next_poll_ns() const;
  // Asks for the latest evictions, if that is due. `submit` returns false if the pool is empty.
  void poll(int64_t now_ns, const std::function<bool(xseg::Submission&)>& submit);
  bool awaits_reply() const { return awaits_reply_; }
  void on_reply(const xseg::Result& page, int64_t now_ns);

  // For a hand-over: the last lines to send, and the state to continue from.
  std::string take_last_lines();
  State state() const { return {subscription_.kinds(), hub_.last_gid(), eviction_cursor_}; }
  // Tells the client that it may have missed lines during a hand-over.
  void note_hand_over() { logger_.send_hand_over(subscription_); }

 private:
  Watcher(Hub& hub, Logger& logger, unsigned thread, const State& state)
      : hub_(hub),
        logger_(logger),
        subscription_(state.kinds, thread),
        eviction_cursor_(state.eviction_cursor) {}

  Hub& hub_;
  Logger& logger_;
  Hub::Subscription subscription_;
  uint64_t eviction_cursor_;
  int64_t next_poll_ns_ = 0;
  bool awaits_reply_ = false;
};

}  // namespace frontend::watch
