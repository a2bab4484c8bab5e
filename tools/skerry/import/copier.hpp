#pragma once

#include <functional>

#include "tools/skerry/import/key_list.hpp"

namespace skerry::importer {

// Copies items while clients use both servers, a batch at a time. Each step is pipelined:
//
//  1. Look at the target, and leave out what it has. Step 3 would not overwrite that, but an `ms`
//     that is refused for its size or for lack of memory deletes the item that is there.
//  2. Read the item from the source.
//  3. Add it to the target, so that a value that a client stored meanwhile wins.
//  4. Look at the source again. If the item has changed or gone, a client may have deleted it from
//     both servers between steps 2 and 3. Take the copy back, unless a client has replaced it; and
//     if the item is still there, start again.
class Copier {
 public:
  Copier(Server& source, Server& target, Progress& progress)
      : source_(source), target_(target), progress_(progress) {}

  // False if there are no keys left. If it throws xseg::Error, the batch is counted as it stood.
  bool copy_batch(KeyList& keys);

 private:
  struct Item {
    std::string key;
    Fate fate = Fate::kNotReached;
    size_t value_bytes = 0;
    uint64_t source_cas = 0;
    uint64_t target_cas = 0;
    bool has_changed = false;
  };
  using Items = std::vector<Item*>;
  // True keeps the item for the next step.
  using Judge = std::function<bool(Item&, const xseg::Result&)>;

  void copy(Items items);
  Items add_to_target(const Items& items);
  Items take_back_outdated(const Items& items, bool is_last_try);
  static Items look_up(Server& server, const Items& items, bool wants_values, const Judge& judge);
  static Items receive(Server& server, const Items& items, xseg::Op op, const Judge& judge);
  bool fail(Item& item, std::string_view reason);
  bool fail(Item& item, const Server& server, const xseg::Result& result);

  Server& source_;
  Server& target_;
  Progress& progress_;
};

}  // namespace skerry::importer
