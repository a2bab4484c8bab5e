#pragma once

#include <deque>

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// The keys that have changed here, in order, until each node that needs them has been sent them.
//
// Invariants:
//  1. From before a write runs until it is confirmed, its key has a Note and is unconfirmed.
//  2. A strong job that may have seen an unconfirmed write has an entry after that write's, and is
//     answered when its own entry is confirmed.
//  3. It has at most as many entries of its own as there are notes, and about as many that were
//     passed on.
class Journal {
 public:
  // Counts the entries from the start.
  using Position = uint64_t;

  struct Entry {
    // Empty if the entry only waits for those before it.
    std::string_view key() const { return note != nullptr ? note->text() : passed_key; }

    Hash hash = 0;
    Note* note = nullptr;
    Job* job = nullptr;        // That waits.
    std::string passed_key{};  // It came in a parcel.
  };

  // The notes that an earlier process left become entries.
  Journal(Context& context, std::span<Note> notes);

  Position confirmed() const { return confirmed_; }
  Position end() const { return start_ + entries_.size(); }
  const Entry& operator[](Position position) const { return entries_[position - start_]; }
  // It may say so of a key that only shares its bucket with one.
  bool is_unconfirmed(Hash hash) const {
    return own_ != 0 && unconfirmed_[context_.bucket_of(hash)] != 0;
  }
  bool has_room() const { return own_ < capacity_; }
  bool has_room_to_pass_on() const { return passed_ < capacity_; }

  // Before the job runs. There must be room.
  void open(Job& job);
  void on_ran(Job& job, bool has_changed);
  void pass_on(std::string_view key, Hash hash);

  // The backup has all before that position, or there is no backup.
  void confirm(Position position);
  // Nobody needs the entries before that position, which are confirmed.
  void discard(Position position);
  // Fails the jobs that wait, if their deadline is by then.
  void give_up(Time time);
  // The node is off the list. No job that it has let in may succeed, even if it is back by then.
  void end_term();

 private:
  void release(Note& note);
  void fail(Job& job);

  Context& context_;
  size_t capacity_;
  std::vector<Note*> free_notes_;
  std::vector<uint32_t> unconfirmed_;  // By bucket.
  std::deque<Entry> entries_;
  Position start_ = 0;
  Position confirmed_ = 0;
  uint64_t term_ = 0;
  size_t own_ = 0;  // With the jobs that are running.
  size_t passed_ = 0;
};

}  // namespace replicator
