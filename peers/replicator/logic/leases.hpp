#pragma once

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// Exchanges leases with the other members, and so knows which of them are alive. A node serves a
// cell only while it has a lease from each of the cell's other holders.
//
// Invariants:
//  1. The holder counts a lease from when it sent the request, less a margin for clock drift. So
//     the lease ends before the grantor's `granted_until`.
//  2. A lease counts only once its holder has the grantor's list or a later one, and a node grants
//     leases only to live members. So a failed member's leases run out.
//  3. A node requests leases only while its own cache answers probes.
//  4. When a member that it has granted a lease fails, a node *fences* the cells that have changed:
//     it neither serves them nor confirms their writes until that lease has expired. A process that
//     has just started assumes that it has granted everyone a lease.
//  5. A node is *confirmed* for the fence time after it began a read of the list store, or after
//     more than half of the members granted it leases. Otherwise it serves nothing. So once the
//     others have known of its failure for that long, they can give its cells away.
class Leases {
 public:
  explicit Leases(Context& context) : context_(context) {}

  bool is_confirmed() const { return context_.view.is_live() && context_.now < confirmed_until_; }
  Time confirmed_until() const { return confirmed_until_; }
  bool has_fences() const { return context_.now < context_.state.fenced_until; }
  bool is_fenced(const ring::Cell& cell) const {
    return has_fences() && cell.changed > context_.state.fenced_after;
  }
  // Until when the other holders let this node serve the cell. That has passed while one of them
  // may still show items that this node has flushed.
  Time held_until(const ring::Cell& cell) const {
    Time until = Time::max();
    for (const size_t member : cell.holders) {
      if (member == context_.view.index) continue;
      const Peer& peer = peers_[member];
      const bool knows_flushes = peer.flush >= context_.state.flushed && knows_prefixes(peer);
      until = std::min(until, knows_flushes ? peer.held_until : Time());
    }
    return until;
  }
  // Whether the cell's other holders and its target know of its move, and of every flush.
  bool is_move_known(const ring::Cell& cell) const;
  // Counts the events after which `held_until` may give another answer.
  uint64_t updates() const { return updates_; }

  // The partners that have been silent for a lease, and for `more` time after that.
  std::vector<Token> silent_partners(Time more = {});
  // Whether the node has lately heard from enough partners to make up half of them with itself.
  bool is_in_touch() const;
  // Whether the cache has answered a probe within the length of one lease.
  bool is_cache_alive() const { return context_.now < cache_alive_until_; }
  // The result of the last successful probe, or of any later flush of a prefix.
  MemoryUsage usage() const { return usage_; }
  void note_pending_prefixes(uint64_t count) { usage_.pending_prefixes = count; }

  // Sets up invariant 4. Call it before the node saves the list.
  void fence_failed_members(const ring::List& list);
  void on_view(const View& old);
  void on_turn();
  // Requests leases if the probe succeeded.
  void on_probed(std::optional<MemoryUsage> usage);
  // Call it for each message or batch from a member, after its flushes have been adopted.
  void on_heard(const Sender& sender);
  void on_lease_request(const Message& message);
  void on_lease_grant(const Message& message);
  // The list store has answered a read that began at that time, and the node has adopted its list.
  void on_loaded(Time began);

 private:
  // What this node knows of another member.
  struct Peer {
    Time held_until{};          // The end of this node's lease from it.
    Time requested_at{};        // When this node requested that lease.
    Time granted_until{};       // By then, its lease from this node has expired.
    Time heard_at{};            // Its last request for a lease, or when it became a partner.
    Version version = 0;        // It has this list, or a later one.
    uint64_t flush = 0;         // It serves nothing from before this flush.
    uint64_t prefixes = 0;      // PrefixRound::changes, when it last had this node's stamp.
    Version grant_version = 0;  // Of its last grant, if this node does not have that list yet.
    Time grant_requested_at{};
  };

  bool knows_prefixes(const Peer& peer) const {
    return peer.prefixes == context_.prefixes.changes();
  }
  Peer* peer_of(const Sender& sender);
  void accept_grant(Peer& peer, Time requested_at);
  void count_majority();
  void request_leases();

  Context& context_;
  const Time started_at_ = context_.now;
  const bool is_restart_ = context_.state.has_granted;
  std::vector<Peer> peers_;  // By member.
  uint64_t updates_ = 0;
  Time confirmed_until_{};
  std::pair<uint64_t, uint64_t> announced_{0, 1};  // The last flush, and PrefixRound::changes.
  bool is_probing_ = false;
  Time next_probe_{};
  Time cache_alive_until_{};
  MemoryUsage usage_;
};

}  // namespace replicator
