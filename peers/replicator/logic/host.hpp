#pragma once

#include <span>

#include "peers/replicator/logic/memory.hpp"
#include "xtypes/intrusive_list.hpp"

namespace replicator {

// A request on an item, or a flush. The host owns it, and fills in the first part.
struct Job : xtypes::ListHook<Job> {
  bool is_relayed_here() const { return version != 0; }
  bool is_read() const { return !may_write || only_competes; }

  std::string_view key{};  // Empty for a flush.
  Hash hash = 0;
  bool may_write = false;      // Or change its item in any other way.
  bool only_competes = false;  // It reads, and changes at most who is to refresh the item.
  bool is_strong = false;      // Whatever the rules say of its key.
  Version version = 0;         // If another node relayed it: of that node's list.
  xseg::Seconds flush_at = xseg::kNever;

  uint64_t sequence = 0;
  Time deadline{};
  bool is_eventual = false;
  Version relayed_in = 0;  // The version with which it was last relayed.
  Time retry_at{};
  bool is_overtaken = false;  // A later job on its key has been served.
  Note* note = nullptr;
  uint64_t term = 0;  // See Journal.
};

enum class Verdict : uint8_t {
  kServed,       // With the result that it last got. A flush has succeeded.
  kUnavailable,  // Nothing was changed.
  kOutcomeUnknown,
};

enum class Errand : uint8_t { kCreate, kRelease };

// The world around a Node: its cache, its links and the store of the list.
//
// No call blocks, or calls the node before it returns. Where one names a call back, that comes
// exactly once. Views are good only during the call.
//
// The cache runs and answers the jobs of one key in order, and `erase`, `flush` and parcels in the
// order of their calls. After a crash, it finishes the old process's work before any of the new
// one's.
class Host {
 public:
  // Runs a job on the cache, whose result is its answer. The job ends here. Node::on_passed.
  virtual void pass(Job& job) = 0;
  // Runs it on the cache, and keeps the result, which a crash must not let out. Node::on_ran.
  virtual void run(Job& job) = 0;
  // Sends it to another node, in order with the others to there and never twice, marked with the
  // version that it is `relayed_in`. Node::on_relayed.
  virtual void relay(Job& job, const ring::Contact& to) = 0;
  // The job ends here.
  virtual void answer(Job& job, Verdict verdict) = 0;

  // Asks the cache how full it is. Node::on_probed.
  virtual void probe() = 0;
  // And how many items it has in a range, which may take a while. Node::on_counted.
  virtual void count(ring::Range range) = 0;
  // Takes one short step in dropping a range, from a cursor. Node::on_tidied, like the next two.
  virtual void erase(ring::Range range, uint64_t cursor) = 0;
  virtual void flush() = 0;
  // Has the cache's CAS values leap past any that another master can have issued.
  virtual void leap() = 0;

  virtual void send(const std::string& address, const Message& message) = 0;
  // Packs a parcel from the cache and sends it. For kKeys it may take only the first of them.
  // Node::on_shipped, within a bounded time.
  virtual void ship(const std::string& address, const Label& label,
                    std::span<const std::string_view> keys) = 0;
  // That node is gone. What is on its way there fails as soon as it can.
  virtual void hang_up(const ring::Contact& node) = 0;

  // Node::on_loaded or Node::on_store_failed. It is a failure if the store lacks the list that the
  // node has now, and any later one of this ring.
  virtual void load() = 0;
  // Stores this list if the store has the version before it, or none for version one.
  // Node::on_swapped; Node::on_swap_refused if it failed and can never happen; or else
  // Node::on_store_failed, after which it may still happen.
  virtual void swap(std::shared_ptr<const ring::List> list) = 0;
  // Keeps it beside the Memory, before it returns.
  virtual void keep(const std::shared_ptr<const ring::List>& list) = 0;

  // Runs the provisioner. Node::on_provisioned, within Elasticity::provision_timeout.
  virtual void provision(Errand errand, const std::string& instance) = 0;

 protected:
  ~Host() = default;
};

}  // namespace replicator
