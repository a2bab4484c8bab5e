#pragma once

#include "peers/replicator/logic/leases.hpp"
#include "peers/replicator/logic/replication_streams.hpp"

namespace replicator {

// Decides whether this node may serve an op now, and if so sends the op to the cache.
//
// An op takes effect at the instant when it is admitted, because the cache executes a key's ops in
// order. So the lease is checked only then, and a read of a confirmed key needs no second check
// when it returns.
struct Admission {
  // Whether the node may serve as a master now: its membership is confirmed, it is not paused, and
  // it and its backup have applied every flush that it knows of.
  bool can_serve() const {
    return leases.is_confirmed_member() && may_use_cache() && replication.is_flush_confirmed();
  }
  bool may_use_cache() const {
    return cache.is_ready() && !context.is_delayed_flush_due() && !context.is_paused(kMasterRole);
  }

  // Starts an op whose key is in this node's range. Returns false if the op has to wait.
  bool serve_as_master(ClientOp& op) const {
    if (!can_serve() || leases.is_fenced(op.hash) || cache.is_lost(op.hash)) return false;
    const bool needs_entry = op.may_write ? replication.is_copying()
                                          : !op.is_eventual && journal.is_unconfirmed(op.hash);
    if (needs_entry && !journal.has_space()) return false;
    op.unlink();
    if (needs_entry) {
      journal.begin(op);
      cache.execute(op);
    } else {
      cache.pass_through(op);
    }
    return true;
  }

  // Starts an eventual read of the backup copy. Returns false for any other op, or if the copy may
  // be too old. The node's own lease shows that it is not acting on old messages after a stall.
  bool serve_as_backup(ClientOp& op) const {
    if (!op.is_read() || !op.is_eventual || !ring::lies_in(op.hash, context.view.backup_range) ||
        !leases.has_heard_predecessor() || !leases.has_lease() || !may_use_cache()) {
      return false;
    }
    cache.pass_through(op);
    return true;
  }

  const Context& context;
  const Leases& leases;
  CacheReconciler& cache;
  Journal& journal;
  const ReplicationStreams& replication;
};

}  // namespace replicator
