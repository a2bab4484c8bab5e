#pragma once

#include <span>

#include "peers/replicator/logic/node_state.hpp"
#include "xtypes/intrusive_list.hpp"

namespace replicator {

struct JournalEntry;

// A client's request on an item, or a flush, as the ring's logic sees it. The Host owns it.
struct ClientOp : xtypes::ListHook<ClientOp> {
  bool is_relayed_here() const { return version != 0; }
  bool is_read() const { return !may_write || only_competes; }

  // The Host sets these fields.
  std::string_view key{};     // Empty for a flush.
  std::string_view prefix{};  // Empty unless it is a flush of a prefix.
  Hash hash = 0;
  bool may_write = false;      // It may change its item in any way.
  bool only_competes = false;  // It is a read that changes at most who is to refresh the item.
  bool is_strong = false;      // It needs strong consistency, whatever the ring's rules say.
  bool may_miss = false;       // If it cannot be served soon, it fails, and is answered as a miss.
  bool needs_master = false;   // It is a read that no backup may serve. The Node may set this too.
  Version version = 0;         // The list version of the node that relayed it here, or zero.
  xseg::Seconds flush_at = xseg::kNever;
  // Set before Node::on_executed: the write and its result tell all of the item's new state.
  bool has_state = false;

  // The Node sets these fields.
  uint64_t sequence = 0;  // The order of arrival.
  Time deadline{};
  bool is_eventual = false;
  Version relayed_in = 0;  // The list version with which this node last relayed it.
  // While it is in flight from this node: the member that it was sent to, which may be this node.
  uint16_t server = 0;
  bool is_at_backup =
      false;  // That member, or this node for an op that was relayed here, is a backup.
  Time retry_at{};
  bool is_overtaken = false;  // A later op on its key has been served.
  JournalEntry* entry = nullptr;
};

enum class OpStatus : uint8_t {
  kServed,       // The answer is the result that the op last got. For a flush that was not
                 // relayed, it is success.
  kUnavailable,  // The op failed, and changed nothing.
  kOutcomeUnknown,
  kTooManyPrefixes,  // A flush of a prefix was refused, and changed nothing.
};

enum class ProvisionAction : uint8_t { kCreate, kRelease };

// All the I/O that a Node needs: its cache, its links, the list store and the provisioner. The
// Replicator implements it, and so does the simulation.
//
// No method blocks, or calls the Node before it returns. Where a comment names a callback of Node,
// the Host later calls it exactly once. Spans and string views are valid only during the call.
//
// The cache executes and answers the ops of one key in order. It executes `drop_range`,
// `flush_cache`, `flush_prefix`, and the building and applying of batches in the order of the
// calls. After a crash, it finishes the old process's work before it starts the new process's.
class Host {
 public:
  // Executes an op in the cache, and answers the client with its result. That ends the op.
  // Callback: on_passed_through.
  virtual void pass_through(ClientOp& op) = 0;
  // Executes an op in the cache, and holds the result until `answer`. A crash must not release the
  // result to the client. Callback: on_executed.
  // A read that `is_at_backup` must not change its item.
  virtual void execute(ClientOp& op) = 0;
  // Sends an op to another node, at most once, in order with the other ops for that node, and
  // marked with its `relayed_in` version. Callback: on_relayed.
  virtual void relay(ClientOp& op, const ring::Contact& to) = 0;
  // Answers the client. That ends the op.
  virtual void answer(ClientOp& op, OpStatus status) = 0;

  // Lets clients on this host read these keys from the cache by themselves, until that time, unless
  // a key has an unconfirmed write. It replaces what was allowed before, at once.
  virtual void allow_direct_reads(const ring::RangeSet& keys, Time until) = 0;

  // Asks the cache for its memory usage, which also shows that it works. Callback: on_probed.
  virtual void probe_cache() = 0;
  // Counts the cache's items in some ranges, which may take a while. Callback: on_counted.
  virtual void count_items(const ring::RangeSet& ranges) = 0;
  // Takes one short step of dropping some ranges, from a cursor. Callback: on_cache_task_done.
  virtual void drop_range(const ring::RangeSet& ranges, uint64_t cursor) = 0;
  // Drops every item. Callback: on_cache_task_done.
  virtual void flush_cache() = 0;
  // Drops every item whose key begins with the prefix. Callback: on_prefix_flushed.
  virtual void flush_prefix(std::string_view prefix) = 0;
  // Raises the cache's next CAS value above any that another master can have issued. Callback:
  // on_cache_task_done.
  virtual void advance_cas() = 0;

  // Sends a message, with no guarantee of delivery.
  virtual void send(const std::string& address, const Message& message) = 0;
  // Builds a batch from the cache and sends it. A batch of kKeys may hold only the first few of
  // `keys`, and the other kinds are of `ranges`. Callback: on_batch_done, within a bounded time.
  virtual void send_batch(const std::string& address, const BatchHeader& header,
                          std::span<const std::string_view> keys, const ring::RangeSet& ranges) = 0;
  // As `send_batch` for kKeys, but takes the states from writes that `has_state` and are not yet
  // answered. So it may overtake a batch that is still being built.
  virtual void send_writes(const std::string& address, const BatchHeader& header,
                           std::span<const ClientOp* const> writes) = 0;
  // Fails all that is in flight to a dead node, as soon as possible.
  virtual void disconnect(const ring::Contact& node) = 0;

  // Reads the list store. It counts as a failure if the store has neither the node's current list
  // nor a later one of the same ring. Callback: on_loaded or on_store_failed.
  virtual void load_list() = 0;
  // Stores a list by compare-and-swap: only if the store has the version before it, or has no list
  // and this is version 1. Callback: on_stored if the store answered, on_store_refused if the write
  // failed and can never take effect, and otherwise on_store_failed.
  virtual void store_list(std::shared_ptr<const ring::List> list) = 0;
  // Saves the node's current list beside its NodeState, before it returns.
  virtual void save_list(const std::shared_ptr<const ring::List>& list) = 0;

  // Runs the provisioner. Callback: on_provisioned, within Elasticity::provision_timeout.
  virtual void provision(ProvisionAction action, const std::string& instance) = 0;

 protected:
  ~Host() = default;
};

}  // namespace replicator
