#pragma once

#include "peers/replicator/logic/chains.hpp"
#include "peers/replicator/logic/load_monitor.hpp"

namespace replicator {

// Decides whether this node may serve an op now, and if so sends the op to the cache.
//
// The leases are checked only when an op is admitted. Whatever the op then finds was the key's
// value at that instant or later, and is not shown until it is confirmed.
struct Admission {
  // Whether the node may serve anything now.
  bool is_open() const {
    return leases.is_confirmed() && cache.is_ready() && !context.is_delayed_flush_due() &&
           context.pause() != Pause::kAllCells;
  }
  // Until when the node may serve a cell that it holds, if it `is_open`. A backup does not serve a
  // cell that is moving, so its master can end the move without waiting for any lease.
  Time open_until(const ring::Cell& cell) const {
    const bool is_closed =
        leases.is_fenced(cell) || cache.is_lost(cell) ||
        (cell.is_moving() && (!context.view.is_master_of(cell) || context.pause() != Pause::kNone));
    return is_closed ? Time() : leases.held_until(cell);
  }
  // Whether the node can serve all cells that it is master of.
  bool can_serve() const {
    return is_open() && std::ranges::all_of(context.view.cells, [this](const ring::Cell* cell) {
             return !context.view.is_master_of(*cell) || context.now < open_until(*cell);
           });
  }

  // Whether the node has the leases for all its cells.
  bool has_leases() const {
    return std::ranges::all_of(context.view.cells, [this](const ring::Cell* cell) {
      return context.now < leases.held_until(*cell);
    });
  }

  // Starts an op in a cell that this node is master of. Returns false if the op has to wait.
  bool serve_as_master(ClientOp& op, const ring::Cell& cell) const {
    if (!is_open() || context.now >= open_until(cell)) return false;
    const bool needs_copy = op.may_write && (cell.holders.size() > 1 || cell.is_moving());
    if (needs_copy && !chains.has_space_for(cell)) return false;
    op.unlink();
    op.is_at_backup = false;
    monitor.count_request(op.hash);
    if (needs_copy || (!op.is_eventual && journal.is_unconfirmed(op.hash))) {
      journal.begin(op, needs_copy);
      cache.execute(op);
    } else {
      cache.pass_through(op);
    }
    return true;
  }

  // Starts a read of a backup copy. Returns false if the op has to wait. A batch may overtake it on
  // its way to the cache, so the journal always sees its result.
  bool serve_as_backup(ClientOp& op, const ring::Cell& cell) const {
    if (!is_open() || context.now >= open_until(cell)) return false;
    op.is_at_backup = true;
    monitor.count_request(op.hash);
    journal.begin(op, false);
    cache.execute(op);
    return true;
  }

  const Context& context;
  const Leases& leases;
  CacheReconciler& cache;
  Journal& journal;
  const Chains& chains;
  LoadMonitor& monitor;
};

}  // namespace replicator
