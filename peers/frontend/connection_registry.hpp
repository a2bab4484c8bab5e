#pragma once

#include <atomic>
#include <map>
#include <mutex>
#include <optional>
#include <vector>

#include "peers/frontend/connection_snapshot.hpp"
#include "xseg/loop.hpp"

namespace frontend {

// A client's connection while no thread serves it: it was just accepted, or is being handed over.
struct DetachedConnection {
  xseg::Fd socket{};
  net::ListenerOptions listener{};               // For a new connection.
  std::optional<ConnectionSnapshot> snapshot{};  // For one that has been served before.
};

// A count that one thread raises, and any thread may read.
class SharedCount {
 public:
  void operator+=(uint64_t more) { value_.store(get() + more, std::memory_order_relaxed); }
  uint64_t get() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<uint64_t> value_{0};
};

// The part of a connection that other threads may read, for `stats conns`.
struct ConnectionInfo {
  const int fd;
  std::atomic<xseg::Seconds> last_active;
  std::atomic<const char*> state{"conn_waiting"};  // One of memcached's names for a state.
  ConnectionCounts<SharedCount> counts{};
};

// Counts and lists the connections of all the frontend's threads, and assigns each new connection
// to a thread, round-robin. Any thread may call, unless a method's comment says otherwise.
class ConnectionRegistry {
 public:
  explicit ConnectionRegistry(unsigned threads) : inboxes_(threads) {}

  // Call this for each thread, before any thread runs.
  void attach_loop(unsigned thread, xseg::Loop& loop) { inboxes_[thread].loop = &loop; }
  void wake(unsigned thread) const { inboxes_[thread].loop->wake(); }

  // Counts a connection, queues it for the next thread, and wakes that thread. Only the accepting
  // thread may call.
  void assign(DetachedConnection connection) {
    ++count_;
    Inbox& inbox = inboxes_[assigned_++ % inboxes_.size()];
    const std::lock_guard lock(inbox.mutex);
    inbox.connections.push_back(std::move(connection));
    inbox.has_connections = true;
    inbox.loop->wake();
  }
  // Removes and returns the connections that are queued for a thread.
  std::vector<DetachedConnection> take_assigned(unsigned thread) {
    Inbox& inbox = inboxes_[thread];
    if (!inbox.has_connections) return {};
    const std::lock_guard lock(inbox.mutex);
    inbox.has_connections = false;
    return std::exchange(inbox.connections, {});
  }
  // Stops counting an assigned connection, which has closed or now belongs to another process.
  void release() {
    --count_;
    wake_if_drained();
  }
  // The accepting thread calls this when it will assign no more connections.
  void close() {
    is_closed_ = true;
    wake_if_drained();
  }
  size_t count() const { return count_; }
  // Whether the registry is closed, and no connection is left.
  bool is_drained() const { return is_closed_ && count_ == 0; }

  // Adds a connection to the list for `stats conns`. Its socket must stay open until `unlist`.
  void list(const ConnectionInfo& info) {
    const std::lock_guard lock(listed_mutex_);
    listed_[info.fd] = &info;
  }
  void unlist(const ConnectionInfo& info) {
    const std::lock_guard lock(listed_mutex_);
    listed_.erase(info.fd);
  }
  // Calls `visit(const ConnectionInfo&)` for up to `most` listed connections, in the order of their
  // descriptors from `first_fd` on. It holds a lock meanwhile, so their sockets stay open.
  template <typename Visit>
  void for_each(int first_fd, size_t most, Visit visit) const {
    const std::lock_guard lock(listed_mutex_);
    for (auto at = listed_.lower_bound(first_fd); at != listed_.end() && most != 0; ++at, --most)
      visit(*at->second);
  }

 private:
  struct alignas(xseg::kLineBytes) Inbox {
    xseg::Loop* loop = nullptr;
    std::atomic<bool> has_connections{false};
    std::mutex mutex;
    std::vector<DetachedConnection> connections;
  };

  void wake_if_drained() {
    if (!is_drained()) return;
    for (const Inbox& inbox : inboxes_) inbox.loop->wake();
  }

  std::vector<Inbox> inboxes_;  // One for each thread.
  size_t assigned_ = 0;
  std::atomic<size_t> count_{0};
  std::atomic<bool> is_closed_{false};
  mutable std::mutex listed_mutex_;
  std::map<int, const ConnectionInfo*> listed_;
};

}  // namespace frontend
