#pragma once

#include <deque>

#include "tools/transfer/batch.hpp"
#include "tools/transfer/key_list.hpp"

namespace skerry::transfer {

// Copies items in batches while clients use both servers. Each step is pipelined:
//
//  1. Check the target, and skip the keys that it has.
//  2. Read the item from the source.
//  3. Store it on the target with `add`, so that a value that a client stored meanwhile wins.
//  4. Check the source again. If the item is gone, or has another CAS or expiry, a client may have
//     deleted it from the target between steps 2 and 3. Then delete the copy, unless a client has
//     replaced it. If the source still has the item, retry a few times.
//
// A copy stays on the target only if step 4 confirmed it, or if it is counted as kUnconfirmed.
class Copier {
 public:
  Copier(Client& source, Client& target, Progress& progress)
      : source_(source), target_(target), progress_(progress) {}

  // Copies the next batch of keys, which are from `list_keys`. Returns false if no keys are left.
  // Before it throws xseg::Error, it deletes as many unconfirmed copies as it can, and counts the
  // batch. Do not call it again after that.
  bool copy_batch(KeyFile& keys);

 private:
  // The range in which an item's expiry lies. A server reports the remaining time, as of some
  // moment between the request and the reply.
  struct Expiry {
    int64_t earliest = xseg::kNever;
    int64_t latest = xseg::kNever;

    bool may_equal(const Expiry& other) const;
  };
  struct Item : BatchItem {
    uint32_t source_flags = 0;
    uint64_t source_cas = 0;
    Expiry source_expiry{};
    std::optional<uint64_t> target_cas{};  // Set while there is a copy to confirm or roll back.
    Outcome outcome_after_rollback = Outcome::kNotReached;
  };
  using Items = std::vector<Item*>;

  void copy(Items items);
  Items add_to_target(const Items& items);
  Items find_outdated(const Items& items);
  void roll_back(const Items& items);
  void roll_back_unconfirmed(std::vector<Item>& batch);
  void write(Item& item, const xseg::Command& command);
  void await_writes();
  Expiry expiry_of(const xseg::Result& found, xseg::Seconds asked) const;

  Client& source_;
  Client& target_;
  Progress& progress_;
  std::deque<std::pair<Item*, xseg::Op>> writes_;  // Those that the target has yet to answer.
};

}  // namespace skerry::transfer
