#pragma once

#include <atomic>
#include <mutex>

#include "peers/proxy/record/record.hpp"
#include "peers/proxy/settings.hpp"
#include "peers/proxy/snapshot.hpp"
#include "xseg/loop.hpp"

namespace proxy {

// What the proxy's threads share: each backend's health and role, the lease, and the record. It is
// thread-safe. Any thread may eject a backend, but only its HealthChecker brings it back.
//
// Each key belongs to one thread, which works from its own Snapshot. So the first thread waits for
// `is_seen_by_all` between the steps of a return, and for `is_drained` before it tells other
// proxies that a change is applied.
//
// Invariant: a backend takes writes only while its phase is kJoining or later.
class BackendSet {
 public:
  // One backend's state at this moment, for its HealthChecker and for reports.
  struct LiveState {
    Health health;
    Phase phase;
    bool has_connections;                   // Of the threads that serve requests.
    size_t pages;                           // Of pending invalidations.
    std::optional<uint64_t> pending_flush;  // If a flush is pending, the token for `finish_flush`.
    sharing::Stamp ejection_wanted_after;
  };

  BackendSet(const Settings& settings, std::span<std::byte> memory, unsigned threads,
             const xseg::Segment& segment);

  const Settings& settings() const { return settings_; }
  std::span<WriteIntent> intents() const { return record_.header().intents; }
  // Calls `use(Record&)` under the mutex.
  template <typename Use>
  auto with_record(Use use) {
    const std::lock_guard lock(mutex_);
    return use(record_);
  }
  // Whether a later run could serve outdated values without the record.
  bool is_record_needed();

  // Registers a thread's loop, to be woken at each change. Call it before any thread runs.
  void add_loop(unsigned thread, xseg::Loop& loop) { threads_[thread].loop = &loop; }
  // Rises with every change that a Snapshot shows.
  uint64_t version() const { return version_; }
  // Rises with the version, and with all else that the first thread has to act on.
  uint64_t signals() const { return signals_; }
  // Read this before the version: it is valid for that snapshot and any later one.
  int64_t lease_end_ns() const { return lease_end_ns_; }
  Snapshot snapshot() const;
  LiveState live_state(BackendId id);
  // A thread now works from the snapshot of this version.
  void note_seen(unsigned thread, uint64_t version);
  // And the writes that it began under earlier ones have ended.
  void note_drained(unsigned thread, uint64_t version);
  bool is_seen_by_all(uint64_t version) const;
  bool is_drained(uint64_t version) const;

  // These five are for the Controller. A backend that is added is kConnecting and has no role.
  BackendId id_of(const std::string& name);
  BackendId add(Backend backend);
  // Frees the record's entries of all other backends.
  void retain(const std::vector<BackendId>& ids);
  // Returns the first version whose snapshots show this.
  uint64_t publish(const Agreement& agreement, const std::map<BackendId, Role>& roles,
                   xseg::Seconds now);
  void set_lease(int64_t end_ns);

  // Stops this proxy's use of a backend. With `will_retry`, requests wait for one attempt to
  // reconnect. Returns false if the backend was already out of use.
  bool eject(BackendId id, std::string_view why, bool will_retry);
  // Asks that all proxies eject a backend, unless that has happened since this epoch.
  void ask_for_ejection(BackendId id, sharing::Stamp epoch);
  // Marks a backend that takes no writes as down, so that requests stop waiting for it. Returns
  // false if it was. This and the next four methods are for the HealthChecker.
  bool give_up(BackendId id, std::string_view why);
  // Whether another backend of the same list is in use at this address.
  bool is_address_taken(BackendId id, const net::Address& address) const;
  void mark_waiting(BackendId id);
  void mark_catching_up(BackendId id, const Properties& properties);
  // Returns false if the backend is not joining, or has a pending flush.
  bool mark_caught_up(BackendId id, bool has_missed_writes, xseg::Seconds now);

  // Keeps the local TCP port of a thread's connection in the record. Deregistering leaves the port
  // there if the backend `may_run_commands` that the connection carried.
  void register_connection(BackendId id, unsigned thread, uint16_t port);
  void deregister_connection(BackendId id, unsigned thread, bool may_run_commands);
  // The local TCP ports of closed connections whose commands the backend may still run.
  std::vector<uint16_t> abandoned_ports(BackendId id) const;

  // Schedules a flush of all backends and returns zero. If the time has come, it begins the flush
  // and returns the new value of `Snapshot::flushes`.
  uint64_t flush_at(xseg::Seconds time, xseg::Seconds now);
  void flush_if_due(xseg::Seconds now) {
    if (is_flush_due(now)) begin_scheduled_flush(now);
  }
  // The time of the delayed flush, or kNever. Another proxy's is set without `flush_at`'s effects.
  xseg::Seconds scheduled_flush() const { return flush_at_; }
  void replace_scheduled_flush(xseg::Seconds expected, xseg::Seconds time);
  bool is_flushing() const;
  // How often a backend has refused a flush.
  uint64_t refusals() const { return refusals_; }
  // Records the outcome of a flush on one backend. `token` is LiveState::pending_flush from before
  // the flush was sent. Returns false if the backend refused a flush that is required.
  bool finish_flush(BackendId id, uint64_t token, bool was_refused);

 private:
  struct State : BackendInfo {
    uint64_t health_changes = 0;
    unsigned connections = 0;
    bool was_ejected = false;
    sharing::Stamp ejection_wanted_after = 0;
  };
  struct Thread {
    xseg::Loop* loop = nullptr;
    std::atomic<uint64_t> seen{0};
    std::atomic<uint64_t> drained{0};
  };

  void mark_out(BackendId id, Health health, std::string_view why);
  void set_health(BackendId id, Health health);
  void start_refill(BackendId id, xseg::Seconds now);
  void publish_change();
  void signal();
  bool is_flush_due(xseg::Seconds now) const {
    const xseg::Seconds time = flush_at_;
    return time != xseg::kNever && time <= now;
  }
  void begin_scheduled_flush(xseg::Seconds now);
  void begin_flush();
  void request_flush_of_all();
  void end_flush_if_done();
  // Rises with each event that may make a flush in progress insufficient.
  uint64_t flush_token(BackendId id) {
    return flush_rounds_ + record_.invalidations().overflows() + states_[id].health_changes;
  }

  const Settings& settings_;
  const xseg::Segment& segment_;
  std::vector<Thread> threads_;

  mutable std::mutex mutex_;
  Record record_;
  std::vector<State> states_;  // By BackendId.
  Agreement agreement_;
  uint64_t agreement_version_ = 0;
  unsigned flush_rounds_left_ = 0;  // Of the flush in progress, with the current one.
  uint64_t flush_rounds_ = 0;
  uint64_t flushes_ = 0;
  uint64_t refusals_before_ = 0;  // `refusals_` when the current flush began.
  // Written under the mutex, and read without it.
  std::atomic<uint64_t> version_{1};
  std::atomic<int64_t> lease_end_ns_{0};
  std::atomic<xseg::Seconds> flush_at_;
  std::atomic<uint64_t> refusals_{0};
  std::atomic<uint64_t> signals_{0};
};

}  // namespace proxy
