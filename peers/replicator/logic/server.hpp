#pragma once

#include "peers/replicator/logic/leases.hpp"
#include "peers/replicator/logic/outflow.hpp"

namespace replicator {

// Judges whether this node can serve a job now, and if so starts it.
//
// A job takes effect at the instant when it is let into the cache, which runs a key's jobs in
// order. So that is when the lease has to hold, and a read of a confirmed key needs no second look.
class Server {
 public:
  Server(Context& context, const Leases& leases, Keeper& keeper, Journal& journal,
         const Outflow& outflow)
      : context_(context), leases_(leases), keeper_(keeper), journal_(journal), outflow_(outflow) {}

  // It is a master that is free to serve, and it has been through every flush that it knows of.
  bool is_open() const {
    return leases_.is_listed() && may_use_cache() && outflow_.is_flush_confirmed();
  }

  // For a key in its range. False if the job has to wait.
  bool serve_as_master(Job& job);
  // False unless the job is an eventual read that it can answer now.
  bool serve_as_backup(Job& job);

 private:
  bool may_use_cache() const {
    return keeper_.is_ready() && !context_.has_ripe_plan() && !context_.holds(kServing);
  }

  Context& context_;
  const Leases& leases_;
  Keeper& keeper_;
  Journal& journal_;
  const Outflow& outflow_;
};

}  // namespace replicator
