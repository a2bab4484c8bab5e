#pragma once

#include "peers/common/item_log/record.hpp"
#include "peers/filed/items/checkpoint.hpp"
#include "peers/filed/items/index.hpp"
#include "xtypes/prefix_table.hpp"

namespace filed {

// The items of a store: a log of regions in a folder, and its index. Changes are staged, and become
// durable together at `commit`. One thread at a time may call, and calls block. It has no clock.
//
// Invariants:
//  1. Records are appended only to the last region, and a region is in the checkpoint before it has
//     any. So the checkpoint, and the last region's records past its count, give the whole state.
//  2. A region's files are removed only after a checkpoint that lacks it. That checkpoint also has
//     the effect of the region's tombstones and expired records, so those are never copied.
//  3. The bytes of a failed commit are truncated, durably, before anything else is appended.
//  4. Nothing is staged while regions are started, swept or removed.
//  5. An item is accepted only while the reserve file holds the disk space that deleting and
//     compacting need. The file is given up when the disk is full.
//  6. No record is appended at a position before that of a flush of a prefix, and no record that
//     such a flush covers is copied.
class ItemLog {
 public:
  struct Options {
    uint64_t seed = 0;  // A random number, which a new log takes as its seed.
    bool evicts = true;
    bool zeroes_ahead = true;  // It makes syncs quicker.
    uint64_t least_region_bytes = 1 << 20;
    Index::Shape index_shape = Index::kFullShape;
  };

  struct Item {
    item_log::Head head;
    std::string_view value;
    std::string record;  // The key and the value point into it.
  };

  struct Stats {
    uint64_t items = 0;
    uint64_t disk_bytes = 0;  // Of the regions.
    uint64_t live_bytes = 0;
    uint64_t pending_prefixes = 0;
    // Since the log was opened.
    uint64_t stored = 0;
    uint64_t evicted = 0;
    uint64_t evicted_with_expiry = 0;
    uint64_t reclaimed = 0;  // Items that had expired or were flushed.
    uint64_t damaged = 0;
    uint64_t commits = 0;
    uint64_t copied_bytes = 0;
  };

  // Recovers the log in `folder`, or starts one if that is empty. Throws xseg::Error.
  ItemLog(LogFolder& folder, DiskQuota& quota, const Options& options, xseg::Seconds now);

  // Removes the files of a log that is not open. If that fails or is interrupted, the rest is no
  // valid log, so the caller must first record its intent, and repeat the call until it succeeds.
  static Status erase(LogFolder& folder);

  void set_time(xseg::Seconds now) { now_ = now; }
  Stats stats() const;

  // Reads a key's item, staged or not. Returns kNotFound too if it has expired, was flushed or is
  // damaged.
  Status find(std::string_view key, Item& item);
  // These start to fetch a key's part of the index, and its record.
  void prefetch(std::string_view key) const { index_.prefetch(hash_of(key)); }
  void read_ahead(std::string_view key);
  // Loads the index entries of these keys into the processor's cache.
  void prefetch(std::span<const std::string_view> keys) const;
  // Whether a key that is not found could still have an item after a restart, unless it is deleted.
  bool has_unsaved_losses() const { return has_unsaved_losses_; }
  // Calls `visit` with the next few items from `cursor`, which is zero at first, until it returns
  // false. Then sets `cursor` to the first item that was not taken, or to zero after the last. An
  // item that exists throughout a scan is taken exactly once. Nothing may be staged.
  Status scan(uint64_t& cursor, const std::function<bool(const item_log::Head&)>& visit);

  // Stages an item or a tombstone, whose value is the two parts joined. Makes space for it within
  // the quota, though a tombstone is never refused for the quota. Returns kPending if the caller
  // must commit first. Only kOk has changed the key's item, unless that was evicted.
  Status append(const item_log::Head& head, std::string_view first, std::string_view second = {});
  // Like `append`, but ignores the quota and the reserve file.
  Status append_anyway(const item_log::Head& head, std::string_view value);
  // Makes the staged changes durable. If that fails, they are all undone.
  Status commit();
  // Calls `attempt`, and if that returns kPending, commits and calls it again.
  template <typename Attempt>
  Status committing_if_needed(Attempt attempt) {
    if (const Status status = attempt(); status != Status::kPending) return status;
    const Status status = commit();
    return status == Status::kOk ? attempt() : status;
  }

  // Nothing may be staged for the methods below.

  // Reserves `bytes` of the quota for another use, and frees space for that if need be.
  bool reserve_space(int64_t bytes);
  // Drops some expired items from the index. Returns whether there may be more.
  bool sweep();
  // Whether enough has been written since the last `compact`, or the disk is full.
  bool is_compaction_due() const;
  // Frees garbage, if there is enough of it. The work is in proportion to what was written since
  // the last call, and at least one step. Returns whether there may be more.
  bool compact(bool is_idle);
  // Hides all items whose keys begin with the prefix, durably, and in a time that does not depend
  // on their number. Returns kDenied if too many other prefixes are pending. After any other
  // failure, the flush may yet take effect at the next start.
  Status flush_prefix(std::string_view prefix);
  // Takes one step of dropping flushed items from the index, after which their prefixes are no
  // longer pending.
  Status sweep_flushed(xtypes::PrefixTable::Swept& swept);
  // Drops all items. The rule of `erase` applies.
  Status clear();
  // Writes a checkpoint, so that the next start has nothing to replay.
  void close();

 private:
  // A staged record, and the one that was live before it.
  struct Staged {
    Ref added;
    Ref replaced;
  };
  // How far `sweep_flushed` has come with the flushes up to `last`.
  struct Pass {
    xtypes::PrefixTable::Flush last;
    uint64_t region = 0;
    uint32_t record = 0;
  };

  static constexpr const char* kPrefixFile = "prefixes";
  static constexpr const char* kPrefixDraft = "prefixes.new";

  // item_log.cpp
  uint64_t hash_of(std::string_view key) const { return xseg::hash_key(key, seed_); }
  Region& last() const { return *regions_.back(); }
  // The size at which the last region is full.
  uint64_t region_bytes() const;
  bool fits_last_region(size_t record_bytes) const;
  Status read(Ref ref, std::span<char> into);
  // Returns nothing, and drops the record, if it is damaged or was flushed.
  std::optional<item_log::Head> check_head(Ref ref, std::string_view bytes);
  void drop_damaged(Ref ref);
  void drop_expired(Ref ref);
  // Makes the last region ready for a record. Returns kPending if that needs a commit first.
  Status prepare_tail(size_t record_bytes);
  // Adds a record to the index, and returns where its bytes go.
  std::span<char> stage(const Entry& entry);
  void stage_item(const item_log::Head& head, std::string_view first, std::string_view second);
  void zero_ahead();
  void roll_back();
  Status truncate_tail();
  void write_summary(Region& region);
  Status start_region();
  Status remove_region(Region& region);
  Status save_checkpoint(const Region* without = nullptr);
  // The two steps of replacing a double file. The first gives up the reserve if it has to.
  Status write_draft(const char* draft, std::string_view contents);
  Status rename_draft(const char* draft, const char* name);

  // item_log_prefixes.cpp
  void reset_prefixes();
  void load_prefixes();
  Status save_prefixes(const std::vector<xtypes::PrefixTable::Entry>& entries);
  int64_t cost_of_prefixes() const;
  // Checks a few records from `next`, which is live, and moves that past them.
  Status sweep_records(Region& region, uint32_t& next, xtypes::PrefixTable::Swept& swept);

  // item_log_recovery.cpp
  Checkpoint load_checkpoint(bool& has_prefixes);
  // Returns whether records that had been committed are lost.
  bool recover(const Checkpoint::Region& saved, bool is_last);
  void finish_recovery(Region& region);
  std::optional<Entry> entry_from_record(Region& region, uint64_t file_bytes, bool is_committed);
  void replay(Region& region, const Checkpoint::Region& saved);

  // item_log_space.cpp
  uint64_t wanted_reserve() const;
  bool is_disk_full() const { return reserve_bytes_ == 0 && !regions_.empty(); }
  Status fill_reserve();
  void give_up_reserve();
  // What the log counts against the quota besides its regions, once it has any.
  int64_t overhead() const;
  // Brings the quota up to date with the log's size.
  void recount();
  Status reserve_for(size_t record_bytes, bool is_tombstone);
  // Compacts one region, or else evicts the oldest. Returns kNoSpace if it can do neither.
  Status free_region(bool may_evict);
  bool sweep_entries(uint64_t budget);
  // Returns the region with the largest share of garbage, if that is at least `percent`.
  Region* most_garbage(unsigned percent, bool may_be_last) const;
  Region* choose_victim(bool is_idle) const;
  // Copies the next live records of a region to the log's end, or removes it if it has none.
  Status compact_step(Region& region);
  Status copy_records(Region& region, uint32_t end, std::string_view bytes);

  LogFolder& folder_;
  DiskQuota& quota_;
  Options options_;
  xseg::Seconds now_;
  uint64_t seed_ = 0;
  uint64_t next_id_ = 1;
  std::vector<std::unique_ptr<Region>> regions_;  // The oldest is first.
  uint64_t full_at_ = 0;                          // `region_bytes()` when the last was started.
  Index index_;
  Stats counts_;

  std::vector<Staged> staged_;
  std::string staged_bytes_;  // The end of the last region.
  uint64_t staged_items_ = 0;
  bool must_truncate_ = false;    // Invariant 3.
  bool must_checkpoint_ = false;  // It is not known which checkpoint is on the disk.
  bool has_unsaved_losses_ = false;

  std::vector<std::byte> prefix_memory_;
  xtypes::PrefixTable prefixes_;
  uint64_t flushes_ = 0;
  uint64_t last_flush_ = 0;  // The position of the last flush of a prefix. See invariant 6.
  std::optional<Pass> pass_;

  int64_t charged_ = 0;  // The log's part of the quota.
  uint64_t reserve_bytes_ = 0;
  xseg::Seconds reserve_failed_at_ = 0;
  Region* victim_ = nullptr;      // The region that is being compacted.
  uint64_t compaction_debt_ = 0;  // Bytes of regions that are to be compacted.
  uint64_t sweeping_debt_ = 0;    // Entries that are to be swept.
  size_t next_to_sweep_ = 0;      // An index into `regions_`.
};

}  // namespace filed
