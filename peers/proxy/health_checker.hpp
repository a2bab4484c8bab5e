#pragma once

#include "peers/proxy/backend_set.hpp"
#include "peers/proxy/host_watcher.hpp"
#include "peers/proxy/state_exchange.hpp"

namespace proxy {

// Watches one backend on a connection of its own. It probes the backend, exchanges the shared state
// with it, sends its pending invalidations, and puts it into use. A backend returns in these steps:
//  1. It answers `stats`, and is the memcached that the shared state has under its name.
//  2. Its old connections have ended, so it can run no more commands from them.
//  3. The proxies agree that it joins, and so it gets every write from now on.
//  4. It deletes the keys whose writes it missed, or is flushed.
class HealthChecker {
 public:
  // Adds the backend to the set, and starts the checker's job.
  HealthChecker(BackendSet& backends, sharing::Coordinator& coordinator, xseg::Loop& loop,
                const Backend& backend);

  BackendId id() const { return id_; }
  const Backend& backend() const { return backend_; }
  StateExchange& exchange() { return exchange_; }
  // Fills in what this checker knows.
  void observe(sharing::Observation& seen);
  // Call it when the backend's health or role, or the shared state, may have changed.
  void wake();

  // Call both in each round, as for a Connection.
  void receive();
  void send();

 private:
  using Step = xtypes::Xjob<bool>;  // On failure a step returns false, and `why_` has the reason.

  // What the backend's `stats` says.
  struct Probe : Properties {
    uint64_t process = 0;
    uint64_t items = 0;
    bool can_flush = true;
  };

  xtypes::Xjob<> run();
  Step connect();
  Step query_stats();
  Step wait_for_own_connections();
  Step wait_for_abandoned_connections();
  Step wait_for_identity();
  Step rejoin();
  Step catch_up(bool is_empty);
  xtypes::Xjob<> monitor();
  xtypes::Xjob<> retire();
  Step flush_if_pending(bool is_empty = false);
  Step send_invalidations();
  Step pause();
  Step wait_for_change();

  void on_connection_lost(std::string why);
  bool fail_step(const xseg::Result& result, std::string_view what);
  bool fail(std::string why);
  BackendSet::LiveState state() const { return backends_.live_state(id_); }
  bool is_empty() const { return probe_.items <= (exchange_.had_copy() ? 1U : 0U); }
  bool is_recorded_server() const;
  void give_up(std::string_view why);

  BackendSet& backends_;
  sharing::Coordinator& coordinator_;
  xseg::Loop& loop_;
  Backend backend_;
  BackendId id_;
  HostWatcher host_;
  Connection connection_{loop_, backends_.settings(), id_};
  StateExchange exchange_{loop_, connection_, coordinator_, backend_.name};
  Probe probe_;
  sharing::Contact contact_ = sharing::Contact::kUnknown;
  uint64_t exchanges_seen_ = 0;
  std::string why_;
  bool should_retry_ = false;
  int64_t attempt_began_ns_ = loop_.now_ns();
  uint64_t last_instance_ = 0;
  uint64_t wakes_ = 0;
  xtypes::Xwaitq wakeups_{loop_.scheduler()};
  xtypes::Xjob<> job_ = run();
};

}  // namespace proxy
