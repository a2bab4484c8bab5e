#pragma once

#include <utility>

#include "peers/proxy/sharing/identity_tracker.hpp"

namespace proxy::sharing {

// One proxy's part in keeping the shared state. It does no I/O and has no clock.
//
// Invariants:
//  1. A proxy serves only under a lease, which it renews by finding its state on half of the
//  voters.
//  2. It gets its first lease, and one after a lapse, only when all other members have answered its
//     roll call. So they know of it, and it knows all that they do.
//  3. The state advances only when every member has applied it.
//  4. A member that does not answer is expelled only after its lease has run out. The servers for
//     which it may have had pending invalidations are then flushed.
class Coordinator {
 public:
  // All proxies must have the same.
  static constexpr int64_t kLeaseNs = 1'000'000'000;

  struct Options {
    ProxyId id = 0;
    xseg::Seconds refill_time = 0;
    bool acknowledges_without_server = false;  // As with `--when-down miss`.
    std::string label{};
  };

  struct Flush {
    Stamp wanted = 0;
    uint64_t list_version = 0;
  };

  // `state` and `lease_end_ns` are what an earlier run with the same id has left, if anything.
  Coordinator(Options options, State state, int64_t lease_end_ns, int64_t now_ns);

  // Sets the list that this proxy's settings ask for.
  void propose(Proposal proposal);
  // The servers that the proxy has to exchange the state with. The caller keeps the entries up to
  // date, up to `ejection_wanted_after`. Any other call may add some. Only `step` removes any, or
  // changes a `location` that a connection may be using.
  Observations& observations() { return observations_; }
  // Merges a server's copy.
  void on_read(const State& copy, int64_t now_ns);
  // The proxy's threads now work from the state that had this digest.
  void on_applied(uint64_t digest) { applied_ = digest; }
  // Returns a flush if the server needs one. Pass it to `on_flushed` once the server has run it.
  std::optional<Flush> flush_due(const std::string& name) const;
  void on_flushed(const std::string& name, const Flush& flush, int64_t now_ns);
  // A server's name no longer leads to the memcached that this proxy is connected to. Store the new
  // state there before disconnecting, for the proxies that still use it.
  void retire(const std::string& name, int64_t now_ns);
  void set_delayed_flush(xseg::Seconds time, int64_t now_ns);
  // Renews the lease, and makes all changes that are due. Call it after any other call, and
  // several times in each lease.
  void step(int64_t now_ns);
  // Ends the membership, for a proxy that has stopped serving and has no pending invalidations.
  void leave(int64_t now_ns);

  const State& state() const { return state_; }
  const std::string& text() const { return text_; }
  uint32_t checksum() const { return checksum_; }  // Of the text.
  uint64_t revision() const { return revision_; }  // Rises with each change of the state.
  uint64_t digest() const { return digest_; }
  int64_t lease_end_ns() const { return lease_end_ns_; }
  // Whether the servers that answer, or have yet to, are enough for a lease.
  bool may_get_lease() const;
  // False while the servers that answer all refuse to store the state. Other proxies may then exist
  // unknown to this one, so no write may skip a server.
  bool can_eject() const;
  // Whether every server that answers has the current state.
  bool is_stored() const { return quorum().all_hold(revision_); }
  // Whether something waits for another proxy, so that the servers should be polled more often.
  bool is_changing() const;
  // Whether this proxy's own list is the newest, and is not yet in force.
  bool is_proposing() const;
  size_t members() const { return state_.members(); }
  // Returns the lines to log since the last call.
  std::vector<std::string> take_events() { return std::exchange(events_, {}); }

 private:
  // A member that has not applied the state.
  struct Suspicion {
    Stamp version = 0;      // Of its entry. Any other shows that it is alive.
    uint64_t revision = 0;  // A revision that it would have to answer.
    int64_t stored_ns = 0;  // When most servers had that. Zero until then.
  };

  const Proposal* newest_proposal() const;
  Quorum quorum() const { return {state_, observations_, newest_proposal()}; }
  bool has_heard_all() const;
  bool have_others_applied() const;
  bool is_agreed(const Quorum& quorum) const;

  void write_draft(int64_t now_ns);
  void renew_lease(const Quorum& quorum, int64_t now_ns);
  bool may_trust_state(int64_t now_ns);
  bool is_roll_call_due(int64_t now_ns) const;
  void lose_lease(int64_t now_ns);
  void expel_silent_members(const Quorum& quorum, int64_t now_ns);
  void expel(ProxyEntry& member, int64_t now_ns);
  void relocate_servers(int64_t now_ns);
  void eject_if_needed(const std::string& name, Server& server, int64_t now_ns);
  bool may_advance_lists(int64_t now_ns) const;
  void announce_if_needed(int64_t now_ns);

  void add_observations();
  void forget_unused_servers();
  ProxyEntry own_entry(int64_t now_ns);
  void commit(int64_t now_ns);

  Options options_;
  State state_;
  std::optional<Proposal> proposal_;
  uint64_t proposal_digest_ = 0;
  std::map<std::string, std::string> own_locations_;  // Of servers that `propose` has just added.
  Observations observations_;
  std::map<std::string, IdentityTracker> identities_;
  std::map<ProxyId, Suspicion> suspicions_;
  std::vector<std::string> events_;

  int64_t lease_end_ns_;
  bool is_admitted_ = lease_end_ns_ != 0;
  bool is_new_ = state_.lists.is_draft();  // It has never held a lease under a real state.
  int64_t doubted_ns_ = 0;                 // When it first found that state incomplete.
  bool had_no_voters_ = false;
  bool has_left_ = false;
  int64_t unreachable_ns_ = 0;  // When the current list was last not `is_reachable`.
  Stamp roll_call_ = 0;
  uint64_t applied_ = 0;

  // These describe `committed_`, which `state_` equals between calls.
  State committed_;
  std::string text_;
  uint32_t checksum_ = 0;
  uint64_t revision_ = 0;
  uint64_t digest_ = 0;
  uint64_t digest_revision_ = 0;  // The first revision with that digest.
  int64_t digest_ns_ = 0;
  int64_t entry_ns_ = 0;  // When this proxy's entry last changed.
};

}  // namespace proxy::sharing
