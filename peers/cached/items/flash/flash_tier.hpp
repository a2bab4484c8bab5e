#pragma once

#include "peers/cached/items/flash/flash_log.hpp"
#include "peers/cached/items/flash/flash_slabs.hpp"
#include "peers/cached/items/flash/read_history.hpp"
#include "peers/common/item_log/record.hpp"
#include "peers/common/items/topics.hpp"

namespace cached {

// The items on flash, which all threads of cached share: it keeps the FlashIndex and the FlashLog
// in step. It does no I/O.
class FlashTier final : public xtypes::LowerTier {
 public:
  // Opens or makes the tier, and attaches it to the cache. It does not take an item whose record
  // would be smaller than `least_record`. Throws xseg::Error.
  FlashTier(xtypes::Xcache& cache, FlashShape shape, size_t least_record, xtypes::Seconds now);
  FlashTier(const FlashTier&) = delete;
  FlashTier& operator=(const FlashTier&) = delete;
  ~FlashTier() { cache_.attach(nullptr); }

  // These need the shard's lock.
  bool insert(uint64_t hash, xtypes::Item item) override;
  void forget(uint64_t hash) override;
  void clear(unsigned shard) override;
  void for_each_at(unsigned shard, uint32_t bucket,
                   const std::function<void(uint64_t, xtypes::WideRef)>& visit) const override {
    slabs_.index->table(shard).for_each_at(bucket, visit);
  }
  std::optional<FlashLocation> locate(uint64_t hash) const;
  // Like `locate`, but drops the item instead if a prefix of this key has been flushed since.
  std::optional<FlashLocation> find(uint64_t hash, std::string_view key);
  bool holds(const FlashLocation& location) const;
  // Whether the record at a position has been flushed. It is sure only while the index has it.
  bool is_flushed(uint64_t position, std::string_view key) const {
    return position < cache_.prefixes().find(key).position;
  }

  // For the rest, the caller holds no lock.

  void prefetch(uint64_t hash) const { slabs_.index->prefetch(hash); }
  // Drops the item at a location, and returns true, unless the index no longer has it there.
  bool erase(const FlashLocation& location);
  // Copies a record to the end of the log, if it is live and not flushed. Returns false if there is
  // no room.
  bool rescue(const FlashLocation& location, const item_log::Head& head, std::string_view record);
  // Drops the entries that `matches` accepts from one page of a shard's table. Returns false if the
  // table has no such page.
  bool drop_if(unsigned shard, uint32_t page, const std::function<bool(FlashEntry)>& matches);

  uint64_t end() const override { return log_.head(); }
  bool has_room() const override { return has_room_for(0); }
  // Returns false if a store of this size has to wait for the disk. Otherwise it prepares for what
  // the store may evict.
  bool admit(size_t value_bytes, xtypes::Seconds now) {
    if (!has_room_for(value_bytes)) return false;
    slabs_.index->provide_spares(value_bytes, now);
    return true;
  }

  // While the disk is stalled, nothing is read from it. While it is stalled or failing, no store
  // waits for it, and what does not fit in the buffer is evicted.
  bool is_stalled() const { return stalled_since_ != 0; }
  void set_stalled(bool is_stalled);
  // Returns whether the stall is so recent that a ring's move should wait, rather than go on
  // without the items on flash.
  bool may_recover_soon() const {
    const xtypes::Seconds since = stalled_since_;
    return since != 0 && now_ < since + kLongestAwaitedStall;
  }
  void set_failing(bool is_failing) { is_failing_ = is_failing; }

  // Call this once a second, on one thread.
  void on_tick(xtypes::Seconds now);
  uint64_t items() const;
  // Returns whether the index is about to outgrow its share of the memory.
  bool has_too_many_items() const;
  // Adds the tier's items to a cache's statistics, and adds those of memcached's extstore.
  void add_stats(items::Stats& stats) const;
  // Returns what `stats extstore` shows.
  items::Stats region_stats() const;

  xtypes::Xcache& cache() const { return cache_; }
  const std::vector<flash::File>& files() const { return shape_.files; }
  FlashLog& log() { return log_; }
  FlashCounts& counts() const { return slabs_.state->counts; }
  ReadHistory& history() { return history_; }

 private:
  static constexpr xtypes::Seconds kLongestAwaitedStall = 60;

  bool has_room_for(size_t value_bytes) const {
    const size_t needed = shape_.margin_bytes + shape_.writers * value_bytes;
    return log_.room() >= std::min(needed, shape_.buffer_bytes / 8 * 7) || is_stalled() ||
           is_failing_ || log_.lacks_regions();
  }

  xtypes::Xcache& cache_;
  FlashShape shape_;
  size_t least_record_;
  FlashSlabs slabs_;
  FlashLog log_;
  ReadHistory history_;
  std::atomic<xtypes::Seconds> now_;
  std::atomic<xtypes::Seconds> stalled_since_{0};
  std::atomic<bool> is_failing_{false};
};

}  // namespace cached
