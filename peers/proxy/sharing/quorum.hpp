// Decides whether the servers that one proxy reaches are enough for it to act.

#pragma once

#include "peers/proxy/sharing/state.hpp"

namespace proxy::sharing {

enum class Contact : uint8_t {
  kUnknown,      // The first attempt has not ended.
  kAnswers,      // And it keeps a copy of the state.
  kCannotStore,  // It answers, but refuses to store the state.
  kSilent,       // Its host acknowledges what is sent, but it does not answer.
  kDead,         // It refuses connections, or is too old for any proxy.
  kUnusable,     // For a reason that may be this proxy's own, such as the DNS, TLS or a login.
  kCutOff,       // Its host does not answer. Other proxies may still reach it.
};

enum class Readiness : uint8_t {
  kConnecting,
  kFailed,
  kReady,     // This proxy could write to it.
  kCaughtUp,  // This proxy writes to it, and has no pending invalidations for it.
};

// What one proxy knows of one server.
struct Observation {
  bool answers() const { return contact == Contact::kAnswers || contact == Contact::kCannotStore; }

  std::string location;  // Where this proxy looks for it.
  Contact contact = Contact::kUnknown;
  Readiness readiness = Readiness::kConnecting;
  uint64_t id = 0;            // Zero while it is not connected.
  bool is_empty = false;      // It had no items when it was connected.
  bool may_be_new = false;    // Its address is known to be current, so it may replace another id.
  bool has_answered = false;  // When this proxy's list last changed, or since.
  bool lost_state = false;    // It had no copy at some time since this proxy last held a lease.
  Stamp ejection_wanted_after = 0;  // It has to be ejected if its epoch is lower than this.
  uint64_t revision = 0;            // Its copy includes this revision of the proxy's own state.
  int64_t confirmed_ns = 0;         // When the request that showed that was sent.
};

using Observations = std::map<std::string, Observation>;

// The servers that vote. A server that is out does not. Nor does one that is dead or hung, since no
// other proxy can be talking through it. One that is unusable does if another proxy may be using
// it.
//
// A lease and a change need half of the votes, and an expulsion more than half. So a proxy that is
// expelled has no lease, and of two halves that are cut off from each other neither can go on
// alone. Just before a list comes into force, its servers have to agree too.
class Quorum {
 public:
  // With `newest`, a server does not vote if that list was made without it while it was cut off.
  // This is how an operator declares servers gone.
  Quorum(const State& state, const Observations& observations, const Proposal* newest);

  // Whether no server at all can carry the state.
  bool has_no_voters() const { return groups_.empty(); }
  bool has_half() const;
  bool has_majority() const;
  // Whether every voter that answers has this revision, and has said so since the given time.
  bool all_hold(uint64_t revision, int64_t since_ns = 0) const;
  // The latest time since which half of the voters have confirmed their copy. Needs `has_half`.
  int64_t confirmed_ns() const;

 private:
  // The voters of one list. There is at least one.
  struct Group {
    std::vector<const Observation*> answering;  // The one that confirmed last comes first.
    size_t voters = 0;
  };

  std::vector<Group> groups_;
};

// Whether most of the servers that are not out, dead ones included, have kept their copies. If so,
// no change can have been made that none of them knows.
bool is_state_complete(const State& state, const Observations& observations);
// Whether some servers of a list answer, and at least half of those that are not dead or unusable.
bool is_reachable(const List& list, const Observations& observations);
// The part of a list's servers that answer, from 0 to 1.
double answering_share(const List& list, const Observations& observations);

}  // namespace proxy::sharing
