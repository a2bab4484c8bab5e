#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <vector>

#include "peers/frontend/watch/line_queue.hpp"
#include "peers/frontend/watch/state.hpp"
#include "xseg/ids.hpp"

namespace frontend::watch {

// Lines that one thread has made, and has yet to publish.
struct Batch {
  struct Line {
    Kind kind;
    uint64_t gid;
    size_t size;
  };

  std::vector<Line> lines;
  std::string text;  // The lines, one after another.
};

// Passes the lines of all threads to the watchers that want them. Any thread may call. A lock is
// held only to copy lines, and never while a socket is written.
class Hub {
 public:
  static constexpr size_t kMaxWatchers = 20;

  // One watcher's queue. Only the hub reads the rest of it.
  class Subscription {
   public:
    Subscription(uint32_t kinds, unsigned thread) : kinds_(kinds), thread_(thread) {}

    uint32_t kinds() const { return kinds_; }
    bool has_lines() const { return has_lines_; }

   private:
    friend class Hub;

    uint32_t kinds_;
    unsigned thread_;
    uint64_t last_gid_before_ = 0;
    LineQueue queue_;
    std::atomic<bool> has_lines_{false};
  };

  struct Delivery {
    uint64_t sent = 0;
    uint64_t skipped = 0;
  };

  // `wake` is called with a subscription's thread, when its empty queue gets lines.
  explicit Hub(std::function<void(unsigned thread)> wake) : wake_(std::move(wake)) {}

  // Returns the Kind bits that any watcher wants.
  uint32_t kinds() const { return kinds_.load(std::memory_order_relaxed); }
  size_t watchers() const;
  uint64_t last_gid() const { return last_gid_; }
  uint64_t next_gid() { return ++last_gid_; }

  // Starts to queue the lines that are made from now on, which have gids above `last_gid`. Returns
  // false if there are `most` watchers already. The subscription must stay until `unsubscribe`.
  bool subscribe(Subscription& subscription, uint64_t last_gid, size_t most);
  void unsubscribe(Subscription& subscription);

  // Queues lines for every watcher that wants them.
  Delivery publish(const Batch& batch);
  // Queues lines for one watcher, after a gap of `lost` lines.
  Delivery send(Subscription& subscription, const Batch& batch, uint64_t lost);
  // See LineQueue::pop.
  std::string pop(Subscription& subscription);
  // The same, but any further lines are dropped, and counted in a last notice.
  std::string pop_last(Subscription& subscription);

 private:
  void deliver(Subscription& to, const Batch& batch, Delivery& delivery);
  void update_kinds();

  // Every batch of commands reads this, so nothing in its cache line changes with each line.
  alignas(xseg::kLineBytes) std::atomic<uint32_t> kinds_{0};
  std::vector<Subscription*> subscriptions_;
  std::function<void(unsigned)> wake_;
  alignas(xseg::kLineBytes) std::atomic<uint64_t> last_gid_{0};
  mutable std::mutex mutex_;
};

}  // namespace frontend::watch
