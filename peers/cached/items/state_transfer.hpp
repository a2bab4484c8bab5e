#pragma once

#include <optional>
#include <string>
#include <vector>

#include "peers/cached/items/item_scanner.hpp"
#include "peers/common/items/replication.hpp"
#include "peers/common/items/states.hpp"
#include "peers/common/ring/range.hpp"
#include "xseg/loop.hpp"

namespace cached {

// Lists and exports the cache's items, and installs items into it: it answers the
// ops of peers/common/items/replication.hpp. These ops may touch the keys of any thread, so the
// caller must hold no shard's lock.
class StateTransfer {
 public:
  StateTransfer(const SharedItems& shared, const xseg::Loop& loop)
      : shared_(shared), cache_(shared.cache), scanner_(shared), loop_(loop) {}

  // Runs the request, or returns nothing if its op is not one of those. The result's value is valid
  // until the next call. An op stops early at an item on flash that is not among the `records`. If
  // that is the first of Op::kExportKeys, the status is kPending.
  std::optional<xseg::Result> answer(const xseg::Request& request,
                                     const FlashRecords& records = {});
  // Returns what should be added to the `records` before `answer`. There must be a flash tier.
  std::vector<FlashRead> flash_reads_for(const xseg::Request& request, const FlashRecords& records);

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
    ItemScanner::Step scan;
  };

  ItemScanner::Step step_of(const xseg::Request& request, const FlashRecords& records) const;
  xseg::Result scan(const ItemScanner::Step& step, std::span<char> room);
  xseg::Result scan_ranges(const xseg::Request& request, const ItemScanner::Step& scan);
  xseg::Result export_keys(const xseg::Request& request, const FlashRecords& records);
  xseg::Result export_range(const RangeStep& step, std::span<char> room);
  xseg::Result install(std::string_view page, xseg::Seconds page_time);
  xseg::Result drop_range(const RangeStep& step);
  xseg::Result count_range(const RangeStep& step);
  xseg::Result mark_read(std::string_view keys);
  xseg::Result advance_cas();

  // These three need the lock of the key's shard.
  std::optional<FlashLocation> locate(const Entry& entry) const;
  xtypes::Item find(const Entry& entry) const;
  void erase(const Entry& entry);
  // Sets `entries_` to the keys of an items::KeyList.
  void list_keys(std::string_view keys);
  // The reply to an export. `unfit` is the room that the first item left out needs, or zero.
  xseg::Result finish(items::StatePage& page, size_t unfit, uint64_t number) const;

  SharedItems shared_;
  xtypes::Xcache& cache_;
  ItemScanner scanner_;
  const xseg::Loop& loop_;
  std::vector<FlashLocation> unreadable_;
  std::string buffer_;
  std::vector<Entry> entries_;
};

}  // namespace cached
