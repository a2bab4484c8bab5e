#pragma once

#include "peers/proxy/backend_set.hpp"
#include "peers/proxy/connection.hpp"
#include "xtypes/xwaitq.hpp"

namespace proxy {

// Watches one backend on a connection of its own. It probes the backend, sends its pending
// invalidations, and puts it into use. A backend that is out of use returns in these steps:
//  1. It answers `stats`.
//  2. Its old connections have ended, so it can run no more commands from them.
//  3. It joins, and so gets every write from now on.
//  4. It deletes the keys whose writes it missed, or is flushed.
class HealthChecker {
 public:
  HealthChecker(BackendSet& backends, xseg::Loop& loop, BackendId backend)
      : backends_(backends), loop_(loop), id_(backend) {}

  // The checker's job, which never ends.
  xtypes::Xjob<> run();
  // Call both in each round, as for a Connection.
  void receive();
  void send();

 private:
  using Step = xtypes::Xjob<bool>;  // On failure a step returns false, and `why_` has the reason.

  // What the backend's `stats` says.
  struct Probe : BackendSet::Properties {
    uint64_t instance = 0;  // Differs from backend to backend, and after a restart.
    bool is_empty = false;
  };

  xtypes::Xjob<> find_host();
  Step query_stats(Probe& probe);
  Step wait_for_own_connections();
  Step wait_for_abandoned_connections();
  Step rejoin(Probe probe);
  xtypes::Xjob<> monitor();
  Step flush_if_pending(bool is_empty = false);
  Step send_invalidations();
  Step pause();

  void on_connection_lost(std::string why);
  bool fail_step(const xseg::Result& result, std::string_view what);
  BackendSet::LiveState state() const { return backends_.live_state(id_); }
  void give_up(std::string_view why);
  // Whether `monitor` should ping at once, and not at the end of its period.
  bool needs_check() const {
    return checked_version_ != backends_.version() || !connection_.is_open();
  }

  BackendSet& backends_;
  xseg::Loop& loop_;
  BackendId id_;
  std::vector<net::Address> addresses_ = backends_.backend(id_).addresses;
  Connection connection_{loop_, backends_.settings(), id_};
  std::string why_;
  bool should_retry_ = false;
  int64_t attempt_began_ns_ = 0;
  uint64_t last_instance_ = 0;
  uint64_t checked_version_ = 0;
  xtypes::Xwaitq wakeups_{loop_.scheduler()};
};

}  // namespace proxy
