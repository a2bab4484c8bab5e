#pragma once

#include <deque>
#include <memory>

#include "peers/proxy/backend_set.hpp"
#include "peers/proxy/connection.hpp"
#include "xtypes/xwaitq.hpp"

namespace proxy {

// One thread's connections to the backends, and its snapshot of their health.
//
// Invariants:
//  1. A backend has an open connection exactly if it takes writes.
//  2. The commands that a connection loses fail inside the call that ejects its backend. So their
//     jobs have reacted before this thread acknowledges the change to the BackendSet.
class ConnectionPool {
 public:
  ConnectionPool(BackendSet& backends, xseg::Loop& loop, unsigned thread,
                 Connection::GetHandler& handler);
  ~ConnectionPool();

  // Updates the snapshot if it is out of date. Call it before each batch of requests, and in each
  // round.
  void refresh() {
    backends_.flush_if_due(loop_.now());
    if (backends_.version() != snapshot_.version) apply_changes();
  }
  // Connection's methods of the same names, on every connection. A backend that fails is ejected.
  void receive();
  void send();
  void trim_buffers();
  void eject(BackendId backend, std::string_view why);

  const BackendSet::Snapshot& snapshot() const { return snapshot_; }
  const BackendSet::Info& operator[](BackendId backend) const {
    return snapshot_.backends[backend];
  }
  Connection& connection(BackendId backend) const { return *entries_[backend].connection; }
  // Sends a command line, such as "stats", to every backend. The line must outlive the calls.
  std::deque<BackendCall> broadcast(std::string_view line) const;
  // How often this thread has opened its connection to the backend.
  uint32_t generation(BackendId backend) const { return entries_[backend].generation; }

  // The first holder that is up. With `after`, only the holders that follow that one count.
  std::optional<BackendId> leader(const Holders& holders,
                                  std::optional<BackendId> after = std::nullopt) const;
  // Whether a request can start: no flush is in progress, and no holder is about to come up that
  // the request should wait for.
  bool is_ready(const Holders& holders) const;
  // Whether a request to all backends can start: no flush is in progress, and none is connecting.
  bool is_stable() const;
  // For `co_await`. The condition is checked whenever the snapshot changes.
  template <typename Condition>
  auto until(Condition condition) {
    return changes_.until(condition);
  }
  auto stable() {
    return until([this] { return is_stable(); });
  }
  auto ready(const Holders& holders) {
    return until([this, &holders] { return is_ready(holders); });
  }

 private:
  struct Entry {
    std::unique_ptr<Connection> connection;
    uint32_t generation = 0;
    bool is_registered = false;
  };

  void apply_changes();
  void open(BackendId backend);
  void deregister_if_closed(BackendId backend);

  BackendSet& backends_;
  xseg::Loop& loop_;
  unsigned thread_;
  BackendSet::Snapshot snapshot_;
  std::array<Entry, kKnownBackends> entries_;
  xtypes::Xwaitq changes_;
};

}  // namespace proxy
