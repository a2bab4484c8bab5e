#pragma once

#include <deque>

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// A batch whose keys this node has yet to pass on.
struct ReceivedBatch {
  std::string sender;  // Its address.
  uint64_t number = 0;
  size_t unconfirmed = 0;  // Of its keys.
};

// A write that other nodes have to be sent, or an op that waits for the writes before it.
struct JournalEntry : xtypes::ListHook<JournalEntry> {
  enum class Stage : uint8_t {
    kExecuting,
    kVoid,  // It is executing, in a cell that the node has lost since.
    kUnconfirmed,
    kConfirmed,
  };

  Hash hash = 0;
  Stage stage = Stage::kExecuting;
  DirtyKey* dirty_key = nullptr;  // Null if the entry changed nothing.
  ClientOp* op = nullptr;         // The op to answer when the entry is confirmed, if any.
  std::shared_ptr<ReceivedBatch> batch{};
  size_t fills = 0;  // How many have yet to send it.
  // The list's version, the last flush and PrefixRound::changes, when its op began.
  Version version = 0;
  uint64_t flush = 0;
  uint64_t prefixes = 0;
};

// The replication log. It lists the keys that have changed on this node, in order, until every node
// that needs them has been sent them. An entry is *confirmed* once all holders after this one have
// it.
//
// Invariants:
//  1. From before a write or a batch changes a key until that is confirmed, the key has a DirtyKey
//     in shared memory and counts as unconfirmed. The last holder of a cell needs none.
//  2. A strong op that may have seen an unconfirmed write has an entry after that write's, and is
//     answered when its own entry is confirmed.
//  3. Own writes and received ones have separate DirtyKeys, so that neither waits for the other.
class Journal {
 public:
  using Entry = JournalEntry;

  // Any dirty keys that an earlier process left become entries, so they are replicated again.
  explicit Journal(Context& context);

  // Whether the key has an unconfirmed write. It may also be true for another key of that bucket.
  bool is_unconfirmed(Hash hash) const {
    return !entries_.empty() && count_of(hash).load(std::memory_order_relaxed) != 0;
  }
  // Whether the entry's op has the state that the cache would now give for its key.
  bool has_current_state(const Entry& entry) const;
  bool empty() const { return entries_.empty(); }
  size_t capacity() const { return context_.memory.written_keys.size(); }
  bool has_space() const { return !free_written_.empty(); }
  bool has_space_to_receive(size_t keys) const { return keys <= free_received_.size(); }
  bool has_entry_in(const ring::RangeSet& ranges) const;

  // Starts an entry for an op that is about to execute, and marks a write's key as dirty. A write
  // requires `has_space`.
  void begin(ClientOp& op, bool may_change);
  // Appends the op's entry if it needs one. Returns how to answer the op, unless it must wait.
  std::optional<OpStatus> on_executed(ClientOp& op, bool has_changed);
  // Appends the keys of a batch that is about to be applied. Its sender gets a confirmation when
  // all are confirmed. Requires `has_space_to_receive`.
  void receive(const BatchHeader& header, std::span<const std::string_view> keys);

  // The entries that were appended since this was last cleared. The caller clears it.
  std::vector<Entry*>& appended() { return appended_; }
  bool has_appended() const { return !appended_.empty(); }
  // The unconfirmed entries, in order.
  std::vector<Entry*> unconfirmed();
  // Confirms an entry, and frees it unless a fill needs it.
  void confirm(Entry& entry);
  // Frees an entry that a fill has finished with, unless it is needed still.
  void release_from_fill(Entry& entry);
  // Fails the ops that wait for a confirmation, if their deadline has passed.
  void time_out();
  // Gives up the entries of the cells that the node no longer holds, and fails their ops. No stream
  // may refer to those any more.
  void on_view();

  // The ops that have waited, and how to answer them. The caller answers them, and clears this.
  std::vector<std::pair<ClientOp*, OpStatus>>& finished() { return finished_; }

 private:
  std::atomic<uint32_t>& count_of(Hash hash) const {
    return context_.memory.unconfirmed_writes[context_.bucket_of(hash)];
  }
  void change_count(Hash hash, int change) const;
  Entry& add_entry(Hash hash);
  void append(Entry& entry);
  void mark_dirty(Entry& entry, std::vector<DirtyKey*>& free, std::string_view key) const;
  void end(Entry& entry, bool is_confirmed);
  void free_key(Entry& entry);
  void free_if_unused(Entry& entry);

  Context& context_;
  std::vector<DirtyKey*> free_written_;
  std::vector<DirtyKey*> free_received_;
  std::deque<Entry> pool_;
  std::vector<Entry*> free_entries_;
  xtypes::IntrusiveList<Entry> entries_;  // Those in use. The appended ones are in order.
  std::vector<Entry*> appended_;
  std::vector<std::pair<ClientOp*, OpStatus>> finished_;
};

}  // namespace replicator
