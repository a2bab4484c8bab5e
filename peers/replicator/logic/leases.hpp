#pragma once

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// The lease that a node has from its guardian, and the one that it gives its ward.
//
// Invariants:
//  1. A lease runs from when it was asked for, less a margin for drift. So it ends before the
//     `granted_until` of the node that gave it.
//  2. A node counts a lease only from its present guardian, and asks only while its cache answers.
//  3. A ward that is new, or from before a restart, is taken to have just had a lease.
class Leases {
 public:
  explicit Leases(Context& context) : context_(context) {}

  // It is a member, and its guardian cannot have removed it at this instant.
  bool is_listed() const {
    const ring::Member* const self = context_.view.self;
    return self != nullptr && (!self->is_guarded || has_lease());
  }
  // The key was its ward's, whose lease may still run.
  bool is_under_embargo(Hash hash) const {
    return context_.now < embargo_until_ && ring::lies_in(hash, embargo_);
  }
  bool has_lease() const { return context_.now < held_until_; }
  bool has_heard_ward() const { return context_.now < heard_until_; }
  // When its own lease ends or ended, or it got its guardian if it has had none.
  Time held_until() const { return std::max(held_until_, guardian_since_); }
  Time granted_until() const { return granted_until_; }
  bool is_cache_alive() const { return context_.now < cache_alive_until_; }
  Fullness fullness() const { return fullness_; }

  void on_view(const View& old);
  void on_turn();
  void on_probed(std::optional<Fullness> fullness);
  void on_asked(const Message& message);
  void on_grant(const Message& message);

 private:
  void impose_embargo(const View& old);

  Context& context_;
  bool is_probing_ = false;
  Time next_probe_{};
  Time cache_alive_until_{};
  Fullness fullness_;
  Time guardian_since_{};
  Time held_until_{};
  Time granted_until_{};
  Time heard_until_{};
  std::optional<ring::Range> embargo_;
  Time embargo_until_{};
};

}  // namespace replicator
