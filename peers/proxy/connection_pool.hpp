#pragma once

#include <memory>

#include "peers/proxy/backend_set.hpp"
#include "peers/proxy/connection.hpp"
#include "xtypes/xwaitq.hpp"

namespace proxy {

// How the backends stand for one thread, and its connections to them.
//
// Invariants:
//  1. A backend that takes writes has an open connection, and no other has.
//  2. What a connection loses is told within the call that takes its backend out, and so before the
//     fleet hears that this thread has seen the change.
class ConnectionPool {
 public:
  ConnectionPool(BackendSet& backends, xseg::Loop& loop, unsigned thread,
                 Connection::GetHandler& handler);
  ~ConnectionPool();

  // Before each batch of requests, and in each round.
  void refresh() {
    backends_.flush_if_due(loop_.now());
    if (backends_.version() != snapshot_.version) apply_changes();
  }
  // See Connection.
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
  // How often this thread has seen it come back.
  uint32_t generation(BackendId backend) const { return entries_[backend].generation; }

  // The first of the holders that is up, or with `after`, the first that follows that one.
  std::optional<BackendId> leader(const Holders& holders,
                                  std::optional<BackendId> after = std::nullopt) const;
  // Whether a request can start: no flush is under way, and no backend is about to serve its key.
  bool is_ready(const Holders& holders) const;
  // The same, for one that concerns all backends.
  bool is_stable() const;
  // For `co_await`. The condition is tried whenever the standings change.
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
