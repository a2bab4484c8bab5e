#pragma once

#include <atomic>
#include <mutex>

#include "peers/common/memcached/client/version.hpp"
#include "peers/proxy/record/record.hpp"
#include "peers/proxy/settings.hpp"
#include "xseg/loop.hpp"

namespace proxy {

enum class Health : uint8_t {
  kConnecting,  // It may be up in a moment, so its keys wait.
  kDown,        // The writes that it misses become debts.
  kJoining,     // It gets every write, and is paying its debts. Nobody reads from it.
  kUp,
};

constexpr bool takes_writes(Health health) { return health >= Health::kJoining; }
std::string_view name_of(Health health);

// What the proxy's threads have in common: how each backend stands, and the record. Any thread may
// call. Any of them takes a backend out, and only the warden brings one back.
//
// A key belongs to one thread, which goes by its own copy of the standings. So the warden makes
// each step of a return only when `is_seen_by_all`: first no thread has a connection that could
// still carry an old write, and then none adds a debt for a key that the backend holds.
class BackendSet {
 public:
  // What the warden learns of a backend when it answers.
  struct Properties {
    // It is added to the backend's CAS values, so that one from a replica never matches.
    uint64_t cas_shift = 0;
    net::Address address{};  // The one that answered.
    size_t largest_item = SIZE_MAX;
    memcached::client::Version version{};  // Valid while the backend takes writes.
  };

  struct Info : Properties {
    bool is_connecting() const {
      return health == Health::kConnecting || (health == Health::kJoining && was_connecting);
    }

    Health health = Health::kDown;
    // While it joins: its keys still wait, as it may be the only one to have them.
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
    bool is_flushing = false;  // No request starts meanwhile.
    uint64_t flushes = 0;
    std::vector<Info> backends{};  // By BackendId.
  };

  BackendSet(const Settings& settings, std::span<std::byte> memory, unsigned threads,
             const xseg::Segment& segment);

  const Settings& settings() const { return settings_; }
  const Record& record() const { return record_; }
  const std::vector<BackendId>& listed() const { return record_.listed(); }
  const Backend& backend(BackendId id) const { return *states_[id].backend; }

  // Each thread, before any runs.
  void add_loop(xseg::Loop& loop) { loops_.push_back(&loop); }
  // It rises with every change to the standings or to a flush, and wakes all threads.
  uint64_t version() const { return version_; }
  Snapshot snapshot() const;
  LiveState live_state(BackendId id);
  // How many listed backends have this health.
  size_t count(Health health) const;
  void acknowledge(unsigned thread, uint64_t version) { seen_[thread] = version; }
  bool is_seen_by_all(uint64_t version) const;

  // With `will_retry`, its keys wait for one attempt to get it back. False if it was out already.
  bool eject(BackendId id, std::string_view why, bool will_retry);
  // For the warden. `give_up` says whether the backend was awaited until now.
  bool give_up(BackendId id, std::string_view why);
  // For a backend whose host was not found until now. False if a listed backend has that address.
  bool register_addresses(BackendId id, const std::vector<net::Address>& addresses);
  void mark_joining(BackendId id, const Properties& properties);
  // False if it is not joining, or owes a flush.
  bool mark_up(BackendId id, bool has_missed_writes, xseg::Seconds now);

  // A thread's connection. Unless it `may_run_commands`, the backend is done with it at its end.
  void register_connection(BackendId id, unsigned thread, uint16_t port);
  void deregister_connection(BackendId id, unsigned thread, bool may_run_commands);
  // The ports of closed connections whose commands the backend may yet run.
  std::vector<uint16_t> abandoned_ports(BackendId id) const;

  void add_invalidation(BackendId id, std::string_view key);
  bool tracks_unlisted() const { return tracks_unlisted_; }
  // See InvalidationQueues.
  std::vector<std::string> take_page(BackendId id);
  void release_page(BackendId id);

  // Flushes all backends at a time; or now, and then it gives the new count of `flushes`.
  uint64_t flush_at(xseg::Seconds time, xseg::Seconds now);
  void flush_if_due(xseg::Seconds now) {
    if (is_flush_due(now)) begin_scheduled_flush(now);
  }
  bool has_scheduled_flush() const { return flush_at_ != xseg::kNever; }
  // How many were ordered, and how often a backend refused one.
  uint64_t flushes() const { return flushes_; }
  uint64_t refusals() const { return refusals_; }
  // For the warden. The first gives a token if the backend owes a flush. The second takes that, and
  // is false if the backend has refused a flush which it cannot do without.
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
  // It rises with whatever may have undone a flush that is under way.
  uint64_t flush_epoch(BackendId id) {
    return flushes_ + record_.invalidations().overflows() + states_[id].health_changes;
  }

  const Settings& settings_;
  Record record_;
  std::vector<xseg::Loop*> loops_;
  std::vector<std::atomic<uint64_t>> seen_;  // By thread.

  mutable std::mutex mutex_;
  std::array<State, kKnownBackends> states_;
  bool is_flushing_ = false;
  uint64_t refusals_before_ = 0;  // That flush.
  // These change under the mutex.
  std::atomic<uint64_t> version_{1};
  std::atomic<xseg::Seconds> flush_at_;
  std::atomic<uint64_t> flushes_{0};
  std::atomic<uint64_t> refusals_{0};
  std::atomic<bool> tracks_unlisted_{true};
};

}  // namespace proxy
