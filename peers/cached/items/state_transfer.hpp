#pragma once

#include <optional>
#include <string>
#include <vector>

#include "peers/cached/items/shared_items.hpp"
#include "peers/common/items/replication.hpp"
#include "peers/common/items/states.hpp"
#include "peers/common/ring/range.hpp"
#include "xseg/loop.hpp"

namespace cached {

// Exports items from the cache and installs items into it, for a ring's replicator: it answers the
// ops of peers/common/items/replication.hpp. These ops may touch the keys of any thread, so the
// caller must hold no writer's lock.
class StateTransfer {
 public:
  StateTransfer(const SharedItems& shared, const xseg::Loop& loop)
      : shared_(shared), cache_(shared.cache), loop_(loop) {}

  // Runs the request, or returns nothing if its op is not one of those. The result's value is valid
  // until the next call.
  std::optional<xseg::Result> answer(const xseg::Request& request);

 private:
  // A key to work on. For an install, it also has the item's state and value.
  struct Entry {
    uint64_t hash;
    items::State state;
    std::string_view value;
  };

  // One step of a scan for the items in some of the ring's ranges.
  struct RangeStep {
    const ring::RangeSet& ranges;
    uint64_t cursor;
  };

  xseg::Result scan_ranges(const xseg::Request& request, uint64_t cursor);
  xseg::Result export_keys(const xseg::Request& request);
  xseg::Result export_range(const RangeStep& step, std::span<char> room);
  xseg::Result install(std::string_view page, xseg::Seconds page_time);
  xseg::Result drop_range(const RangeStep& step);
  xseg::Result count_range(const RangeStep& step);
  xseg::Result mark_read(std::string_view keys);
  xseg::Result advance_cas();

  // `find` and `erase` need the lock of the key's writer.
  xtypes::Item find(const Entry& entry) const;
  void erase(const Entry& entry);
  // Sets `entries_` to the keys of an items::KeyList.
  void list_keys(std::string_view keys);
  // Visits a bounded number of items from `cursor` on, until `visit` returns false. Returns the
  // next cursor, or zero at the end.
  uint64_t scan_step(uint64_t cursor, const std::function<bool(xtypes::Item)>& visit);
  // The reply to an export. `unfit` is the room that the first item left out needs, or zero.
  xseg::Result finish(items::StatePage& page, size_t unfit, uint64_t number) const;

  SharedItems shared_;
  xtypes::Xcache& cache_;
  const xseg::Loop& loop_;
  std::string buffer_;
  std::vector<Entry> entries_;
};

}  // namespace cached
