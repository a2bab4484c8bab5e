// The state that all proxies of the same servers share. Each server keeps a copy under one key.
//
// Copies are combined by `merge`, which keeps the later of each part. So a proxy may read any
// copies in any order, and write the result back, and no change is ever undone.

#pragma once

#include <compare>
#include <map>
#include <optional>
#include <set>

#include "peers/proxy/placement.hpp"
#include "xseg/command.hpp"

namespace proxy::sharing {

// A reading of State::clock. A later change has a higher one.
using Stamp = uint64_t;
using ProxyId = uint64_t;

// A server goes through these in order. It moves on only when all proxies have applied its phase,
// so no two proxies are more than one phase apart. The numbers are stored.
enum class Phase : uint8_t {
  kLeaving,    // It is not read. Writes to its keys wait.
  kOut,        // Writes skip it, and leave a pending invalidation.
  kJoining,    // It gets every write, and the pending invalidations. It is not read.
  kRefilling,  // It may be read, but any holder that is up leads its keys.
  kPromoting,  // The same, until the change of Lists that is under way ends.
  kUp,
};

struct Status {
  auto operator<=>(const Status&) const = default;

  Stamp epoch = 0;  // Of the latest ejection.
  Phase phase = Phase::kUp;
  xseg::Seconds promotion_time =
      0;  // When its refill ends. It also orders the servers that are not yet kUp.
};

// Which memcached has a server's name.
struct Identity {
  // The id while the name passes to a memcached that no proxy has seen yet.
  static constexpr uint64_t kRetired = 1;

  auto operator<=>(const Identity&) const = default;

  Stamp stamp = 0;
  uint64_t id = 0;       // Changes when the server's contents are others. Zero until it is seen.
  std::string location;  // For a proxy whose own list does not have the server.
};

struct Server {
  bool operator==(const Server&) const = default;
  bool needs_flush() const { return flush_wanted > flushed; }

  Status status;
  Identity identity;
  Stamp flush_wanted = 0;
  Stamp flushed = 0;  // The latest `flush_wanted` that was carried out.
  uint64_t flushed_in_list =
      0;  // It holds no key from a list that ended before this Lists::version.
};

struct NamedMember {
  BackendList::Member member;
  std::string server;
};

struct List {
  // Gives `placement` these members.
  static List of(const std::vector<NamedMember>& members, BackendList placement);
  auto operator<=>(const List&) const = default;

  BackendList placement;             // Its members are sorted by name.
  std::vector<std::string> servers;  // Sorted. A member's `backend` is an index into these.
};

// A list that is no longer in force. Writes still delete their key where it put the key.
struct FormerList {
  auto operator<=>(const FormerList&) const = default;

  uint64_t version = 0;  // The last in which it was in force.
  List list;
};

// The steps of a change that gives keys another leader: a new list, or the end of a refill.
enum class Step : uint8_t {
  kAnnounced,  // Proxies poll faster, and dead ones are found. That keeps the pause short.
  kPaused,     // Writes wait. Reads wait too if the list changes.
  kDone,
};

struct Lists {
  auto operator<=>(const Lists&) const = default;
  // A draft is one proxy's guess that no state exists yet. Nothing is served under it.
  bool is_draft() const { return version == 0; }
  // The latest version in which `current` is in force.
  uint64_t current_version() const {
    return step == Step::kDone || is_draft() ? version : version - 1;
  }

  Stamp founded = 0;  // Of two states that began separately, the older one wins.
  uint64_t version = 0;
  Step step = Step::kPaused;
  Stamp announced = 0;  // A later announcement replaces an earlier one of the same version.
  List current;
  std::optional<List> next;
  std::vector<FormerList> former;  // The newest first.
};

// One proxy's entry. Only that proxy changes it, except that another may set `has_left`.
struct ProxyEntry {
  auto operator<=>(const ProxyEntry&) const = default;

  Stamp version = 0;
  bool has_left = false;
  Stamp roll_call = 0;                   // A new value makes all proxies answer.
  uint64_t applied = 0;                  // The `digest_of` the state that its threads work from.
  uint64_t proposal = 0;                 // A hash of the list in its settings.
  Stamp proposed = 0;                    // The list that was proposed last comes into force.
  bool may_ack_offline_deletes = false;  // It may acknowledge deletes while no server answers.
  std::set<std::string> unreachable;     // These servers must stay out.
  std::set<std::string> behind;          // It may have pending invalidations for these.
  std::string label;                     // Its host and its segment, for logs.
};

struct DelayedFlush {
  auto operator<=>(const DelayedFlush&) const = default;

  Stamp stamp = 0;
  xseg::Seconds time = xseg::kNever;
};

struct State {
  bool operator==(const State&) const = default;
  bool is_empty() const { return servers.empty(); }
  // How many proxies have not left.
  size_t members() const {
    return static_cast<size_t>(
        std::ranges::count_if(proxies, [](const auto& entry) { return !entry.second.has_left; }));
  }
  // The member that proposed its list last, or zero if there is none.
  ProxyId newest_proposer() const;
  // Returns a stamp above all that this state has seen. It follows the time of day, so that stamps
  // are also in order between states that have not met.
  Stamp tick(int64_t now_ns) {
    return clock = std::max(clock + 1, static_cast<Stamp>(now_ns / 1'000'000));
  }

  Stamp clock = 0;
  Lists lists;
  std::map<std::string, Server> servers;  // Exactly those of the current and the next list.
  std::map<ProxyId, ProxyEntry> proxies;
  DelayedFlush delayed_flush;
};

// The list that one proxy's settings ask for.
struct Proposal {
  bool operator==(const Proposal&) const = default;

  List list;
  std::map<std::string, std::string> locations;  // By server.
};

void merge(State& state, const State& other);
// Drops the servers that are in no list, and all but the latest proxies that have left.
void prune(State& state);

}  // namespace proxy::sharing
