#pragma once

#include "peers/replicator/logic/journal.hpp"

namespace replicator {

// Sends the keys of journal entries to one node, in batches, and says when each entry is delivered.
//
// Invariants:
//  1. Entries are delivered in order. After a failure, all that are not delivered are sent again.
//  2. A batch has its keys' states as of when it is built, and the receiver rejects a batch after a
//     later one. So an older state never overwrites a newer one.
//  3. A few batches may be in flight, but not within a short time of each other. So the changes of
//     a busy node share batches, and a distant receiver costs a write one round trip.
//  4. A batch is built from its writes, with no request to the cache, if they all have their keys'
//     current states, and it cannot overtake a batch that is being built.
class KeyStream {
 public:
  KeyStream(Context& context, const Journal& journal, ring::Contact to, StreamKind kind)
      : context_(&context), journal_(&journal), to_(std::move(to)), kind_(kind) {}

  const ring::Contact& to() const { return to_; }
  // The entries that are not delivered.
  const std::deque<JournalEntry*>& queue() const { return queue_; }
  bool is_sending() const { return !in_flight_.empty(); }

  void push(JournalEntry& entry) { queue_.push_back(&entry); }
  // Forgets all entries and batches.
  void clear();
  // Sends a batch, if there are keys to send and it may.
  void send_next();
  // Removes and returns the next entry that has been delivered, or null.
  JournalEntry* take_delivered();

  // Each returns false if the batch is not of this stream. `progress` is as in Node::on_batch_done.
  bool on_batch_done(uint64_t number, std::optional<uint64_t> progress);
  bool on_confirmation(uint64_t number);

 private:
  struct Batch {
    uint64_t number = 0;
    size_t entries = 0;
    std::vector<uint32_t> starts{};  // For each of its keys, the first of its entries that has it.
    Time sent_at{};
    bool is_from_writes = false;
    bool is_applied = false;
    bool is_confirmed = false;
  };

  bool may_send();
  void rewind();

  Context* context_;
  const Journal* journal_;
  ring::Contact to_;
  StreamKind kind_;
  std::deque<JournalEntry*> queue_;
  std::deque<Batch> in_flight_;
  size_t sent_ = 0;             // The first entries of the queue, which are in flight or delivered.
  size_t delivered_ = 0;        // The first of those.
  bool was_cut_short_ = false;  // The last batch could not hold all its keys.
  Time retry_at_{};
};

}  // namespace replicator
