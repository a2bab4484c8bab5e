#pragma once

#include <deque>

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// The replication log. It lists the keys that have changed on this node, in order, until every node
// that needs them has been sent them. An entry is *confirmed* once the backup has it.
//
// Invariants:
//  1. From before a write executes until it is confirmed, its key has a DirtyKey in shared memory
//     and counts as unconfirmed.
//  2. A strong op that may have seen an unconfirmed write has an entry after that write's, and is
//     answered when its own entry is confirmed.
//  3. There are at most as many entries for local ops as there are DirtyKeys, and about as many
//     forwarded entries.
class Journal {
 public:
  // An entry's sequence number.
  using Position = uint64_t;

  struct Entry {
    // Empty if the entry changed nothing, and only waits for those before it.
    std::string_view key() const {
      return dirty_key != nullptr ? dirty_key->text() : forwarded_key;
    }

    Hash hash = 0;
    DirtyKey* dirty_key = nullptr;
    ClientOp* op = nullptr;       // The op to answer when the entry is confirmed, if any.
    std::string forwarded_key{};  // Set if the change came in a batch from another node.
  };

  // Any dirty keys that an earlier process left become entries, so they are replicated again.
  Journal(Context& context, std::span<DirtyKey> dirty_keys);

  // The position of the first unconfirmed entry.
  Position confirmed() const { return confirmed_; }
  Position end() const { return start_ + entries_.size(); }
  const Entry& operator[](Position position) const { return entries_[position - start_]; }
  // Whether the key has an unconfirmed write. It may also be true for another key of that bucket.
  bool is_unconfirmed(Hash hash) const {
    return local_ != 0 && unconfirmed_[context_.bucket_of(hash)] != 0;
  }
  bool has_space() const { return local_ < capacity_; }
  bool has_space_to_forward() const { return forwarded_ < capacity_; }

  // Reserves an entry for an op that is about to execute, and marks a write's key as dirty.
  // Requires `has_space`.
  void begin(ClientOp& op);
  // Appends the op's entry if it needs one. Answers the op, unless it must wait for the backup.
  void on_executed(ClientOp& op, bool has_changed);
  // Appends a key that another node's batch has changed, so that a fill sends it on.
  void forward(std::string_view key, Hash hash);

  // Confirms the entries before `position`, and answers their ops. Call it when the backup has
  // those entries, or when there is no backup.
  void confirm(Position position);
  // Frees the entries before `position`. They must be confirmed, and no stream may need them.
  void discard(Position position);
  // Fails the waiting ops whose deadline is at or before `time`.
  void time_out(Time time);
  // Call this when the node is no longer a member. Every op that has begun then fails, even if the
  // node has rejoined by the time that the cache answers.
  void end_term();

 private:
  void release(DirtyKey& dirty_key);
  void fail(ClientOp& op);

  Context& context_;
  size_t capacity_;
  std::vector<DirtyKey*> free_keys_;
  std::vector<uint32_t> unconfirmed_;  // For each bucket, the number of unconfirmed writes.
  std::deque<Entry> entries_;
  Position start_ = 0;  // Of the first of `entries_`.
  Position confirmed_ = 0;
  uint64_t term_ = 0;
  size_t local_ = 0;  // Entries for local ops, including those reserved by `begin`.
  size_t forwarded_ = 0;
};

}  // namespace replicator
