#pragma once

#include "peers/replicator/logic/keeper.hpp"

namespace replicator {

// Judges a member's load, a period at a time.
//
// It is *pressed* in a period if it serves more than the busy rate, or if one read in a hundred is
// a *regret*: a miss of an item that was read within the last minute, and has been evicted since.
// So neither a full cache nor keys that are never asked for again count. It follows a sample of
// keys.
class Gauge {
 public:
  Gauge(Context& context, const Keeper& keeper);

  uint64_t rate() const { return rate_; }
  bool is_pressed() const { return pressure_ > Time(); }
  // Its pressed periods have outweighed the others by Elasticity::split_after.
  bool needs_to_split() const { return pressure_ >= context_.settings.elasticity.split_after; }
  // Since then it has not been pressed, nor served an eighth of the busy rate, nor had another
  // range.
  Time idle_since() const { return idle_since_; }

  // Of a key that it is master of. The expiry is of the item that is there afterwards, if that is
  // known.
  void note_read(Hash hash, std::optional<xseg::Seconds> expiry);
  void note_write(Hash hash, std::optional<xseg::Seconds> expiry);

  void on_view(const View& old);
  void on_turn();

 private:
  struct Followed {
    Hash hash = 0;
    xseg::Seconds read_at = 0;
    xseg::Seconds held_until = 0;  // Unless it is evicted.
  };

  Followed& place_of(Hash hash) { return followed_[hash % followed_.size()]; }

  Context& context_;
  const Keeper& keeper_;
  std::vector<Followed> followed_;  // Empty while elasticity is off.
  uint64_t flushed_ = 0;

  Time period_began_;
  uint64_t jobs_then_ = 0;
  uint64_t reads_ = 0;  // Of the keys that it follows.
  uint64_t regrets_ = 0;

  uint64_t rate_ = 0;
  Time pressure_{};
  Time idle_since_;
};

}  // namespace replicator
