#pragma once

#include <memory>

#include "peers/common/memcached/client/version.hpp"
#include "peers/proxy/backend.hpp"
#include "peers/proxy/routing.hpp"

namespace proxy {

using sharing::Phase;

// How far this proxy is with a backend. Its sharing::Phase says how far all proxies are.
enum class Health : uint8_t {
  kConnecting,  // It may be up in a moment, so requests for its keys may wait.
  kDown,
  kWaiting,     // It answers, but the proxies have yet to agree that it joins.
  kCatchingUp,  // It gets this proxy's writes, and is running its invalidations.
  kCaughtUp,
};

constexpr bool takes_writes(Health health) { return health >= Health::kCatchingUp; }

// What the HealthChecker learns about a backend when it connects.
struct Properties {
  uint64_t instance = 0;   // Differs from backend to backend, and after a restart.
  net::Address address{};  // The address that answered.
  size_t largest_item = SIZE_MAX;
  memcached::client::Version version{};  // Valid while the backend takes writes.
};

// A backend's place in the shared state.
struct Role {
  bool operator==(const Role&) const = default;

  Phase phase = Phase::kOut;
  sharing::Stamp epoch = 0;
  xseg::Seconds rank = 0;       // Among a key's holders, the lowest leads. Zero once it is kUp.
  bool is_in_own_zone = false;  // It is in this proxy's zone.
  bool is_overdue = false;  // It has been changing for so long that requests no longer wait for it.
  bool is_dead = false;     // It refuses connections.
};

struct BackendInfo : Properties, Role {
  bool can_read() const { return health == Health::kCaughtUp && phase > Phase::kJoining; }
  // Whether it cannot be read now, but probably can soon.
  bool is_expected() const { return !can_read() && health != Health::kDown && !is_overdue; }
  // Whether it is in use by the other proxies, and this one is about to connect.
  bool is_connecting() const { return phase > Phase::kJoining && is_expected(); }

  std::shared_ptr<const Backend> backend;
  Health health = Health::kDown;
  xseg::Seconds refill_until = 0;  // It may lack keys that others have, whatever its phase.
  bool has_pending_flush = false;
};

enum class Pause : uint8_t { kNone, kWrites, kAll };

// What the shared state means for the threads that serve requests.
struct Agreement {
  bool operator==(const Agreement&) const = default;

  std::shared_ptr<const Routing> routing;  // Null until a list is known.
  std::vector<BackendId> listed;           // The backends of the current and the next list.
  Pause pause = Pause::kAll;
  bool is_stuck = false;  // Requests no longer wait for a lease, or for the end of a pause.
  bool can_eject = true;  // See Coordinator::can_eject.
  bool is_alone = false;  // No other proxy is a member.
};

// Whether a request can go on.
enum class Verdict : uint8_t { kGo, kWait, kFail };

// All that one thread knows of the backends at one moment, and the choices that follow from it.
struct Snapshot : Agreement {
  const BackendInfo& operator[](BackendId id) const { return backends[id]; }
  Holders holders(std::string_view key) const {
    return routing ? routing->holders(key) : Holders();
  }
  // The holder on which writes run first. All proxies that may write choose the same.
  std::optional<BackendId> leader(const Holders& holders) const;
  // The holders that can be read, in the order to try them. Each has the latest value or none.
  Holders readers(const Holders& holders, bool prefers_own_zone) const;
  // The holder to ask after a miss on another, if it may have the key.
  std::optional<BackendId> next_reader(const Holders& holders, BackendId missed,
                                       bool prefers_own_zone, xseg::Seconds now) const;
  bool is_refilling(BackendId id, xseg::Seconds now) const {
    return backends[id].can_read() &&
           (backends[id].phase != Phase::kUp || backends[id].refill_until > now);
  }
  // What is added to a backend's CAS values, so that a CAS from another replica never matches.
  uint64_t cas_shift(BackendId id) const {
    return routing && routing->list().replicas > 1 ? backends[id].instance >> 2 : 0;
  }

  Verdict may_read(const Holders& holders, bool has_lease) const;
  Verdict may_write(const Holders& holders, bool has_lease) const;

  uint64_t version = 0;
  bool is_flushing = false;  // No request starts during a flush.
  uint64_t flushes = 0;
  // From this time on, and under a lease, every key is read from its first holder alone.
  xseg::Seconds steady_from = UINT32_MAX;
  std::vector<BackendInfo> backends{};  // By BackendId.
};

}  // namespace proxy
