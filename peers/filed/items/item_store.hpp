#pragma once

#include "peers/common/items/effect.hpp"
#include "peers/filed/items/reaper.hpp"
#include "peers/filed/settings.hpp"
#include "xseg/request.hpp"

namespace filed {

// Runs commands on the items in a store, by items::effect_of. Any thread may call, and calls block.
//
// A `flush_all` only records the last sequence number in the superblock. Items up to that number
// count as absent from then on, and the Reaper removes their files in the background.
class ItemStore {
 public:
  // Throws xseg::Error.
  ItemStore(StoreFolder& root, DiskQuota& quota, const Settings& settings,
            const xseg::Segment& segment);

  // Runs a command on one item, or a flush. A value is written into the request's room.
  xseg::Result execute(xseg::Request& request);
  // Reserves `bytes` of the quota, and evicts items for that unless -M forbids it. Returns false if
  // the bytes do not fit.
  bool reserve_space(int64_t bytes);

  const Reaper& reaper() const { return reaper_; }
  // Stops the background thread. The caller may then change the superblock.
  void stop() { reaper_.stop(); }

 private:
  struct Attempt;

  void attempt(xseg::Request& request, Attempt& attempt);
  Status change(const xseg::Command& command, const items::Effect& effect,
                const ItemFiles::Item& old, Attempt& attempt);
  // When the item expires or is flushed, whichever is first. kNever if neither is planned.
  xseg::Seconds expiry_of(const ItemHeader& header) const;
  Status issue_cas(uint64_t& cas);
  // Flushes all items at that time, or now if the time has passed or is kNever.
  Status flush_at(xseg::Seconds when);
  Status flush_if_due();
  Status save_flush(xseg::Seconds planned, uint64_t up_to);
  uint64_t visible_cas(uint64_t cas) const { return settings_.shows_cas ? cas : 0; }

  StoreFolder& root_;
  DiskQuota& quota_;
  const Settings& settings_;
  const xseg::Segment& segment_;
  ItemFiles files_;
  std::mutex superblock_mutex_;
  uint64_t last_cas_;
  // Copies of two fields of the superblock, for reading without its mutex.
  std::atomic<xseg::Seconds> flush_at_;
  std::atomic<uint64_t> flushed_up_to_;
  Reaper reaper_;
};

}  // namespace filed
