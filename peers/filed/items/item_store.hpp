#pragma once

#include "peers/common/items/effect.hpp"
#include "peers/common/items/settings.hpp"
#include "peers/filed/items/reaper.hpp"
#include "xseg/request.hpp"

namespace filed {

struct ItemRules {
  size_t largest_value = 0;
  bool never_evicts = false;
  bool hides_cas = false;
};

// Runs commands on the items in a store. Any thread may call, and calls block.
//
// A flush only notes the last CAS in the ledger. Items up to it are gone from then on, and their
// files follow in the background.
class ItemStore {
 public:
  // Throws xseg::Error.
  ItemStore(Root& root, Space& space, const ItemRules& rules, bool syncs,
            const xseg::Segment& segment);

  // A value goes into the request's room.
  xseg::Result execute(xseg::Request& request);
  Status flush_at(xseg::Seconds when);
  // Takes so much of the Space, evicting items if it must and may.
  bool make_room(int64_t bytes);

  const Reaper& reaper() const { return reaper_; }
  // After this the ledger is the caller's.
  void stop() { reaper_.stop(); }

 private:
  struct Attempt;

  void attempt(xseg::Request& request, Attempt& attempt);
  Status change(const xseg::Command& command, const items::Effect& effect,
                const ItemFiles::Item& old, Attempt& attempt);
  Status look_up(std::string_view key, const ItemFiles::Place& place, ItemFiles::Item& item);
  xseg::Seconds end_of(const ItemHeader& header) const;
  Status issue_cas(uint64_t& cas);
  Status flush_if_due();
  Status save_flush(xseg::Seconds planned, uint64_t up_to);
  uint64_t shown(uint64_t cas) const { return rules_.hides_cas ? 0 : cas; }

  Root& root_;
  Space& space_;
  ItemRules rules_;
  const xseg::Segment& segment_;
  ItemFiles files_;
  std::mutex ledger_mutex_;
  uint64_t last_cas_;
  std::atomic<xseg::Seconds> flush_at_;  // This and the next follow the ledger.
  std::atomic<uint64_t> flushed_up_to_;
  Reaper reaper_;
};

}  // namespace filed
