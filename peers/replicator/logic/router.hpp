#pragma once

#include <set>

#include "peers/replicator/logic/gossip.hpp"
#include "peers/replicator/logic/server.hpp"

namespace replicator {

// Gets each job to its key's master, in order for each key, whatever the list does meanwhile. Only
// an eventual read keeps no order, since it may go to the backup.
//
// Invariants:
//  1. A job waits behind any earlier one of its bucket that waits. Jobs from other nodes wait apart
//     from this node's own, so that no two nodes wait for each other.
//  2. The jobs that a bucket has out were all relayed with one version, and none has bounced.
//  3. A job that was relayed with an older version than the receiver's bounces. So do all that
//     follow it with that version, and they can be sent again in order.
//  4. A job that has bounced for another reason, and been overtaken, fails.
//  5. Once a job has waited in vain, later ones for that master get one try and no wait, until one
//     is served or the list changes. Otherwise they would hold every slot that the others need.
class Router {
 public:
  Router(Context& context, Server& server, Gossip& gossip)
      : context_(context), server_(server), gossip_(gossip), buckets_(context.settings.buckets) {}

  void take(Job& job);
  void on_relayed(Job& job, bool has_bounced);
  void on_view() { failing_.clear(); }
  void on_turn();

 private:
  struct Bucket {
    xtypes::IntrusiveList<Job> relayed;  // Those that are out or have bounced, in order.
    Version version = 0;  // Of those that are out. Zero once one of them has bounced.
    uint32_t out = 0;
    std::array<uint32_t, 2> waiting{};  // By Job::is_relayed_here.
  };

  Bucket& bucket_of(const Job& job) { return buckets_[context_.bucket_of(job.hash)]; }
  uint32_t& waiting_with(const Job& job) {
    return bucket_of(job).waiting[job.is_relayed_here() ? 1 : 0];
  }
  size_t master_of(const Job& job) const;
  void note_success(const Job& job);
  void route(Job& job);
  void park(Job& job);
  // These return false if the job has to wait.
  bool serve_as_master(Job& job);
  bool serve_visitor(Job& job);
  bool dispatch(Job& job);
  bool try_backup(Job& job, size_t master);
  void relay(Job& job, size_t member);
  void end(Job& job, Verdict verdict);

  Context& context_;
  Server& server_;
  Gossip& gossip_;
  std::vector<Bucket> buckets_;
  size_t out_ = 0;  // These two are sums over the buckets, which spare a cache miss.
  size_t parked_ = 0;
  std::vector<Job*> waiting_;
  std::vector<Job*> retried_;
  std::set<size_t> failing_;  // Masters.
  uint64_t sequence_ = 0;
};

}  // namespace replicator
