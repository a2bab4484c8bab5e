#pragma once

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// Tracks the lease that this node holds from its backup, and the lease that it grants to its
// predecessor.
//
// Invariants:
//  1. The holder counts a lease from when it sent the request, less a margin for clock drift. So
//     the lease ends before the grantor's `granted_until`.
//  2. A node accepts a lease only from its current backup, and requests one only while its own
//     cache answers probes.
//  3. When the predecessor changes or the process restarts, the node assumes that it has just
//     granted a lease.
class Leases {
 public:
  explicit Leases(Context& context) : context_(context) {}

  // Whether the node is a member that its backup cannot have removed by now: it holds a lease, or
  // needs none.
  bool is_confirmed_member() const {
    const ring::Member* const self = context_.view.self;
    return self != nullptr && (!self->needs_lease || has_lease());
  }
  // Whether the hash belonged to a removed predecessor whose lease may not have expired yet.
  bool is_fenced(Hash hash) const {
    return context_.now < fenced_until_ && ring::lies_in(hash, fenced_range_);
  }
  bool has_lease() const { return context_.now < held_until_; }
  // Whether the predecessor has requested a lease within the length of one lease.
  bool has_heard_predecessor() const { return context_.now < heard_until_; }
  // The end of this node's lease. If its current backup has granted none, the time when that node
  // became its backup.
  Time held_until() const { return std::max(held_until_, backup_since_); }
  // The time by which the predecessor's lease has certainly expired.
  Time granted_until() const { return granted_until_; }
  // Whether the cache has answered a probe within the length of one lease.
  bool is_cache_alive() const { return context_.now < cache_alive_until_; }
  // The result of the last successful probe.
  MemoryUsage usage() const { return usage_; }

  void on_view(const View& old);
  void on_turn();
  // Requests a lease if the probe succeeded.
  void on_probed(std::optional<MemoryUsage> usage);
  void on_lease_request(const Message& message);
  void on_lease_grant(const Message& message);

 private:
  void fence_inherited_range(const View& old);

  Context& context_;
  bool is_probing_ = false;
  Time next_probe_{};
  Time cache_alive_until_{};
  MemoryUsage usage_;
  Time backup_since_{};
  Time held_until_{};
  Time granted_until_{};
  Time heard_until_{};
  std::optional<ring::Range> fenced_range_;
  Time fenced_until_{};
};

}  // namespace replicator
