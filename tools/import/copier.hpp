#pragma once

#include <deque>
#include <functional>

#include "peers/common/memcached/blocking/client.hpp"
#include "peers/common/memcached/blocking/key_file.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "tools/import/progress.hpp"

namespace skerry::importer {

using memcached::blocking::Client;
using memcached::blocking::KeyFile;

// Copies items while clients use both servers, a batch at a time. Each step is pipelined:
//
//  1. Look at the target, and leave out what it has. Step 3 would not overwrite that, but an `ms`
//     that is refused for its size or for lack of memory deletes the item that is there.
//  2. Read the item from the source.
//  3. Add it to the target, so that a value that a client stored meanwhile wins.
//  4. Look at the source again. If the item has gone, or has another CAS or expiry, a client may
//     have deleted it from the target between steps 2 and 3. Take the copy back, unless a client
//     has replaced it; and if the item is still there, start again, a few times at most.
//
// No copy that step 4 has not confirmed stays at the target, unless it counts as kUnconfirmed.
class Copier {
 public:
  Copier(Client& source, Client& target, Progress& progress)
      : source_(source), target_(target), progress_(progress) {}

  // False if there are no keys left. Before it throws xseg::Error, it takes back what it can of the
  // unconfirmed copies, and counts the batch. Do not call it again then.
  bool copy_batch(KeyFile& keys);

 private:
  using Detail = memcached::client::Detail;

  // A server tells the time that is left, at some moment between the question and the answer.
  struct Expiry {
    int64_t earliest = xseg::kNever;
    int64_t latest = xseg::kNever;

    bool may_equal(const Expiry& other) const;
  };
  struct Item {
    std::string key;
    Outcome outcome = Outcome::kNotReached;
    size_t value_bytes = 0;
    uint32_t source_flags = 0;
    uint64_t source_cas = 0;
    Expiry source_expiry{};
    std::optional<uint64_t> target_cas{};  // While there is a copy to confirm or take back.
    Outcome outcome_after_rollback = Outcome::kNotReached;  // Its fate once that is taken back.
  };
  using Items = std::vector<Item*>;
  // True keeps the item for the next step.
  using Filter = std::function<bool(Item&, const xseg::Result&)>;

  void copy(Items items);
  Items add_to_target(const Items& items);
  Items find_outdated(const Items& items);
  void roll_back(const Items& items);
  void roll_back_unconfirmed(std::vector<Item>& batch);
  void write(Item& item, const xseg::Command& command);
  void await_writes();
  static Items look_up(Client& client, const Items& items, Detail detail, const Filter& filter);
  Expiry expiry_of(const xseg::Result& found, xseg::Seconds asked) const;
  bool fail(Item& item, const Client& client, const xseg::Result& result);
  void log_failure(const Item& item, const Client& client, const xseg::Result& result);

  Client& source_;
  Client& target_;
  Progress& progress_;
  std::deque<std::pair<Item*, xseg::Op>> writes_;  // That the target has yet to answer.
};

}  // namespace skerry::importer
