#pragma once

#include "peers/proxy/connection.hpp"
#include "peers/proxy/sharing/coordinator.hpp"
#include "peers/proxy/sharing/encoding.hpp"
#include "xtypes/xwaitq.hpp"

namespace proxy {

// Keeps one backend's copy of the shared state equal to this proxy's. It merges the copy, and
// writes the result back by compare-and-swap. A copy's flags are a checksum of the state, so a poll
// that finds nothing new moves no value.
class StateExchange {
 public:
  StateExchange(xseg::Loop& loop, Connection& connection, sharing::Coordinator& coordinator,
                std::string server)
      : loop_(loop),
        connection_(connection),
        coordinator_(coordinator),
        server_(std::move(server)) {}

  // Begins on a new connection. `process` identifies the memcached process, and `instance` is the
  // id for one that has no copy.
  void start(uint64_t process, uint64_t instance);
  void stop() { is_active_ = false; }
  // Has the copy read again.
  void poll() {
    is_poll_due_ = true;
    wake();
  }
  // Call it when the coordinator's state may have changed.
  void wake() { due_.signal(); }

  // Rises with each exchange that ends.
  uint64_t exchanges() const { return exchanges_; }
  // The backend's sharing::Identity::id. Zero until an exchange has ended since `start`.
  uint64_t id() const { return is_active_ && has_ended_one_ ? header_.id : 0; }
  bool can_store() const { return can_store_; }
  // Whether the first exchange since `start` found a copy.
  bool had_copy() const { return had_copy_; }
  // The backend has a copy in a later format, which must not be replaced.
  bool is_outdated() const { return is_outdated_; }

 private:
  enum class Outcome : uint8_t { kDone, kConflict, kLost };

  xtypes::Xjob<> run();
  xtypes::Xjob<Outcome> exchange();
  void take_copy(std::string_view copy);
  void tell_from_recorded();
  void confirm(uint64_t revision, int64_t sent_ns);
  sharing::Observation& observation() { return coordinator_.observations().at(server_); }

  xseg::Loop& loop_;
  Connection& connection_;
  sharing::Coordinator& coordinator_;
  std::string server_;
  sharing::Header header_;
  uint64_t merged_cas_ = 0;  // Of the last copy that was merged or stored.
  uint64_t tried_revision_ = 0;
  uint64_t exchanges_ = 0;
  bool is_active_ = false;
  bool is_poll_due_ = false;
  bool has_ended_one_ = false;
  bool can_store_ = true;
  bool has_found_id_ = false;  // A copy on this memcached process has had the recorded id.
  bool had_copy_ = false;
  bool is_outdated_ = false;
  xtypes::Xwaitq due_{loop_.scheduler()};
  xtypes::Xjob<> job_ = run();
};

}  // namespace proxy
