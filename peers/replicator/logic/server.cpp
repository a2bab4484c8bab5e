#include "peers/replicator/logic/server.hpp"

namespace replicator {

bool Server::serve_as_master(Job& job) {
  if (!is_open() || leases_.is_under_embargo(job.hash) || keeper_.is_lost(job.hash)) return false;
  const bool needs_entry =
      job.may_write ? outflow_.is_copying() : !job.is_eventual && journal_.is_unconfirmed(job.hash);
  if (needs_entry && !journal_.has_room()) return false;
  job.unlink();
  if (needs_entry) {
    journal_.open(job);
    keeper_.run(job);
  } else {
    keeper_.pass(job);
  }
  return true;
}

// Its own lease shows that it has not just woken up to old messages.
bool Server::serve_as_backup(Job& job) {
  if (!job.is_read() || !job.is_eventual || !ring::lies_in(job.hash, context_.view.ward_backed) ||
      !leases_.has_heard_ward() || !leases_.has_lease() || !may_use_cache()) {
    return false;
  }
  keeper_.pass(job);
  return true;
}

}  // namespace replicator
