#pragma once

#include <atomic>
#include <mutex>

#include "peers/common/memcached/client/version.hpp"
#include "peers/proxy/record/record.hpp"
#include "peers/proxy/settings.hpp"
#include "xseg/loop.hpp"

namespace proxy {

enum class Health : uint8_t {
  kConnecting,  // It may be up in a moment, so requests for its keys wait.
  kDown,        // Each write that it misses becomes a pending invalidation.
  kJoining,     // It gets every write, and is running its invalidations. It serves no reads.
  kUp,
};

constexpr bool takes_writes(Health health) { return health >= Health::kJoining; }
std::string_view name_of(Health health);

// The state that the proxy's threads share: the health of each backend, and the record. It is
// thread-safe. Any thread may eject a backend, but only its HealthChecker brings it back.
//
// Each key belongs to one thread, which works from its own snapshot of this state. So the
// HealthChecker waits for `is_seen_by_all` between the steps of a return: first until no thread has
// a connection that could still carry an old write, and then until no thread adds invalidations for
// keys that the backend holds.
class BackendSet {
 public:
  // What the HealthChecker learns about a backend when it connects.
  struct Properties {
    // Added to the backend's CAS values, so that a CAS from another replica never matches.
    uint64_t cas_shift = 0;
    net::Address address{};  // The address that answered.
    size_t largest_item = SIZE_MAX;
    memcached::client::Version version{};  // Valid while the backend takes writes.
  };

  // What a snapshot says about one backend.
  struct Info : Properties {
    bool is_connecting() const {
      return health == Health::kConnecting || (health == Health::kJoining && was_connecting);
    }

    Health health = Health::kDown;
    // While it joins: it was kConnecting before. Requests then keep waiting, because it may be the
    // only backend with their keys.
    bool was_connecting = false;
    xseg::Seconds refill_until = 0;
  };

  // One backend's state at this moment, for its HealthChecker and for reports.
  struct LiveState {
    Health health;
    bool has_connections;                   // Of the threads that serve requests.
    size_t pages;                           // Of pending invalidations.
    std::optional<uint64_t> pending_flush;  // If a flush is pending, the token for `finish_flush`.
  };

  struct Snapshot {
    uint64_t version = 0;
    bool is_flushing = false;  // No request starts during a flush.
    uint64_t flushes = 0;
    std::vector<Info> backends{};  // By BackendId.
  };

  BackendSet(const Settings& settings, std::span<std::byte> memory, unsigned threads,
             const xseg::Segment& segment);

  const Settings& settings() const { return settings_; }
  const Record& record() const { return record_; }
  const std::vector<BackendId>& listed() const { return record_.listed(); }
  const Backend& backend(BackendId id) const { return *states_[id].backend; }

  // Registers a thread's loop, to be woken at each change. Call it before any thread runs.
  void add_loop(xseg::Loop& loop) { loops_.push_back(&loop); }
  // Rises with every change of a backend's health or of a flush.
  uint64_t version() const { return version_; }
  Snapshot snapshot() const;
  LiveState live_state(BackendId id);
  // How many listed backends have this health.
  size_t count(Health health) const;
  // Records that a thread now works from the snapshot of this version.
  void acknowledge(unsigned thread, uint64_t version) { seen_[thread] = version; }
  bool is_seen_by_all(uint64_t version) const;

  // Takes a backend out of use. With `will_retry`, requests wait for one attempt to reconnect.
  // Returns false if the backend was already out of use.
  bool eject(BackendId id, std::string_view why, bool will_retry);
  // Marks a connecting backend as down, so that requests stop waiting for it. Returns false if it
  // was not connecting. This and the next three methods are for the HealthChecker.
  bool give_up(BackendId id, std::string_view why);
  // Records the addresses of a backend whose host has only now been found. Returns false if another
  // listed backend has one of them.
  bool register_addresses(BackendId id, const std::vector<net::Address>& addresses);
  void mark_joining(BackendId id, const Properties& properties);
  // Puts a backend into use. Returns false if it is not joining, or has a pending flush.
  bool mark_up(BackendId id, bool has_missed_writes, xseg::Seconds now);

  // Keeps the local TCP port of a thread's connection in the record. Deregistering leaves the port
  // there if the backend `may_run_commands` that the connection carried.
  void register_connection(BackendId id, unsigned thread, uint16_t port);
  void deregister_connection(BackendId id, unsigned thread, bool may_run_commands);
  // The local TCP ports of closed connections whose commands the backend may still run.
  std::vector<uint16_t> abandoned_ports(BackendId id) const;

  void add_invalidation(BackendId id, std::string_view key);
  // False once the queue of RecordHeader::kUnlisted has overflowed, and so needs no more keys.
  bool tracks_unlisted() const { return tracks_unlisted_; }
  // InvalidationQueues' methods of the same names, under the mutex.
  std::vector<std::string> take_page(BackendId id);
  void release_page(BackendId id);

  // Schedules a flush of all backends and returns zero. If the time has come, it begins the flush
  // and returns the new value of `flushes`.
  uint64_t flush_at(xseg::Seconds time, xseg::Seconds now);
  void flush_if_due(xseg::Seconds now) {
    if (is_flush_due(now)) begin_scheduled_flush(now);
  }
  bool has_scheduled_flush() const { return flush_at_ != xseg::kNever; }
  // How many flushes have begun, and how often a backend has refused one.
  uint64_t flushes() const { return flushes_; }
  uint64_t refusals() const { return refusals_; }
  // Records the outcome of a flush on one backend. `token` is LiveState::pending_flush from before
  // the flush was sent. Returns false if the backend refused a flush that is required.
  bool finish_flush(BackendId id, uint64_t token, bool was_refused);

 private:
  struct State : Info {
    const Backend* backend = nullptr;
    uint64_t health_changes = 0;
    unsigned connections = 0;
    bool was_ejected = false;
  };

  void mark_out(BackendId id, Health health, std::string_view why);
  void set_health(BackendId id, Health health);
  void publish_change();
  bool is_flush_due(xseg::Seconds now) const {
    const xseg::Seconds time = flush_at_;
    return time != xseg::kNever && time <= now;
  }
  void begin_scheduled_flush(xseg::Seconds now);
  void begin_flush();
  void end_flush_if_done();
  // Rises with each event that may make a flush in progress insufficient.
  uint64_t flush_epoch(BackendId id) {
    return flushes_ + record_.invalidations().overflows() + states_[id].health_changes;
  }

  const Settings& settings_;
  Record record_;
  std::vector<xseg::Loop*> loops_;
  std::vector<std::atomic<uint64_t>> seen_;  // The version that each thread has acknowledged.

  mutable std::mutex mutex_;
  std::array<State, kKnownBackends> states_;
  bool is_flushing_ = false;
  uint64_t refusals_before_ = 0;  // `refusals_` when the current flush began.
  // Written under the mutex, and read without it.
  std::atomic<uint64_t> version_{1};
  std::atomic<xseg::Seconds> flush_at_;
  std::atomic<uint64_t> flushes_{0};
  std::atomic<uint64_t> refusals_{0};
  std::atomic<bool> tracks_unlisted_{true};
};

}  // namespace proxy
