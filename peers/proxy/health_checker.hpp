#pragma once

#include "peers/proxy/backend_set.hpp"
#include "peers/proxy/connection.hpp"
#include "xtypes/xwaitq.hpp"

namespace proxy {

// Looks after one backend, on a connection of its own: it probes it, has it pay its debts, and
// takes it into use. A backend that is out comes back in these steps:
//  1. It answers.
//  2. It can run no more of what old connections carried.
//  3. It joins, so that it gets every write from now on.
//  4. It deletes the keys that it has missed, or is flushed.
class HealthChecker {
 public:
  HealthChecker(BackendSet& backends, xseg::Loop& loop, BackendId backend)
      : backends_(backends), loop_(loop), id_(backend) {}

  // It never ends.
  xtypes::Xjob<> run();
  // See Connection.
  void receive();
  void send();

 private:
  using Step = xtypes::Xjob<bool>;  // If it is false, `why_` says why.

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
