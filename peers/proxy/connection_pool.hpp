#pragma once

#include <deque>
#include <memory>

#include "peers/proxy/backend_set.hpp"
#include "peers/proxy/connection.hpp"
#include "xtypes/xwaitq.hpp"

namespace proxy {

// One thread's connections to the backends, its snapshot of their state, and its view of the lease.
//
// Invariants:
//  1. A backend has an open connection exactly if it takes writes.
//  2. The commands that a connection loses fail inside the call that ejects its backend. So their
//     jobs have reacted before this thread reports the change as seen.
//  3. A change is reported as drained only when each WriteGuard from before it has ended.
class ConnectionPool {
 public:
  // Exists while a write relies on the leader that one snapshot has chosen. Its job must not wait
  // for the proxies to agree on a change.
  class WriteGuard {
   public:
    explicit WriteGuard(ConnectionPool& pool) : pool_(pool), version_(pool.snapshot_.version) {
      ++pool.new_writes_;
    }
    WriteGuard(const WriteGuard&) = delete;
    WriteGuard& operator=(const WriteGuard&) = delete;
    ~WriteGuard() { pool_.end_write(version_); }

   private:
    ConnectionPool& pool_;
    uint64_t version_;
  };

  ConnectionPool(BackendSet& backends, xseg::Loop& loop, unsigned thread,
                 Connection::GetHandler& handler);
  ~ConnectionPool();

  // Updates the snapshot and the lease. Call it before each batch of requests, and in each round.
  void refresh() {
    backends_.flush_if_due(loop_.now());
    const int64_t lease_end_ns = backends_.lease_end_ns();
    if (backends_.version() != snapshot_.version) apply_changes();
    if (std::exchange(lease_end_ns_, lease_end_ns) != lease_end_ns) changes_.signal();
  }
  // Whether the snapshot may be acted on at this instant. It reads the clock, since the thread may
  // have stood still.
  bool has_lease() const;

  // Connection's methods of the same names, on every connection. A backend that fails is ejected.
  void receive();
  void send();
  // Call it once a second.
  void maintain();
  void eject(BackendId backend, std::string_view why);

  // The reference stays valid, but what it shows may change whenever a job waits.
  const Snapshot& snapshot() const { return snapshot_; }
  const BackendInfo& operator[](BackendId backend) const { return snapshot_[backend]; }
  Connection& connection(BackendId backend) const { return *entries_[backend].connection; }
  // Sends a command line, such as "stats", to every backend. The line must outlive the calls.
  std::deque<BackendCall> broadcast(std::string_view line) const;
  // How often this thread has opened its connection to the backend.
  uint32_t generation(BackendId backend) const { return entries_[backend].generation; }

  // For `co_await`. The condition is checked whenever the snapshot or the lease changes.
  template <typename Condition>
  auto until(Condition condition) {
    return changes_.until(condition);
  }
  // Waits until a request to all backends can start, or until waiting is useless.
  auto stable() {
    return until([this] { return is_stable(); });
  }
  // Waits until there is a lease, or until waiting is useless.
  auto lease() {
    return until([this] { return has_lease() || snapshot_.is_stuck; });
  }

 private:
  struct Entry {
    std::unique_ptr<Connection> connection;
    uint32_t generation = 0;
    bool is_registered = false;
  };

  bool is_stable() const;
  void apply_changes();
  void end_write(uint64_t version);
  void on_fault(BackendId backend, std::string_view why);
  void open(BackendId backend);
  void deregister_if_closed(BackendId backend);

  BackendSet& backends_;
  xseg::Loop& loop_;
  unsigned thread_;
  Connection::GetHandler& handler_;
  Snapshot snapshot_;
  int64_t lease_end_ns_ = 0;
  std::vector<Entry> entries_;     // By BackendId.
  std::vector<BackendId> active_;  // Those whose connection is open or draining.
  size_t new_writes_ = 0;          // Begun under the current snapshot.
  size_t old_writes_ = 0;
  xtypes::Xwaitq changes_;
};

}  // namespace proxy
