#pragma once

#include "peers/replicator/logic/context.hpp"

namespace replicator {

// Keeps the cache's contents in line with the list and the flushes, and counts what is in the
// cache.
//
// Invariants:
//  1. When the node's ranges change, or a flush is due, nothing more enters the cache until all
//     that is in it has come out. So work for one state never mixes with work for the next. After
//     a change of ranges its CAS values leap first.
//  2. A parcel is taken only with this node's version and flushes, and never after a later one.
//  3. A lost range is dropped before it is served or sent. What the node neither holds nor expects
//     is dropped in the background.
class Keeper {
 public:
  explicit Keeper(Context& context) : context_(context) {}

  bool is_ready() const {
    return !is_settling_ && context_.memory.flushed == context_.memory.flushes.due;
  }
  bool has_losses() const { return next_loss() != nullptr; }
  bool is_lost(Hash hash) const;

  uint64_t jobs_ever() const { return jobs_ever_; }
  bool has_jobs() const { return jobs_ != 0; }
  bool has_passing_writes() const { return passing_writes_ != 0; }
  bool has_parcels() const { return parcels_ != 0; }
  void pass(Job& job);
  void run(Job& job);
  void on_passed(bool may_write);
  void on_ran() { --jobs_; }
  // Whether the parcel is to be unpacked.
  bool take(const Label& label);
  void on_unpacked() { --parcels_; }

  void on_view(const View& old);
  void on_turn();
  void on_tidied(std::optional<uint64_t> cursor);

 private:
  enum class Chore : uint8_t { kNone, kLeap, kFlush, kLoss, kGarbage, kOutdated };

  const ring::Loss* next_loss() const;
  void erase(Chore chore, ring::Range range);

  Context& context_;
  size_t jobs_ = 0;
  uint64_t jobs_ever_ = 0;
  size_t passing_writes_ = 0;
  size_t parcels_ = 0;
  bool is_settling_ = false;
  bool has_garbage_ = false;
  Chore chore_ = Chore::kNone;  // Under way.
  uint64_t flushing_ = 0;
  uint64_t cursor_ = 0;
  Time retry_at_{};
};

}  // namespace replicator
