#pragma once

#include <mutex>

#include "peers/common/items/effect.hpp"
#include "peers/filed/items/disk_folder.hpp"
#include "peers/filed/items/item_log.hpp"
#include "peers/filed/settings.hpp"
#include "peers/filed/store_folder.hpp"
#include "xseg/request.hpp"

namespace filed {

// Runs commands on the items in a store's log, by items::effect_of. Any thread may call. Calls wait
// for the disk and for each other, except for `stats`, `is_compaction_due` and `next_sweep_ns`.
//
// A `flush_all` is first recorded in the superblock, which needs no disk space. Once it is due, the
// log's files are removed, and then the record. No command runs in between.
class ItemStore {
 public:
  // A request on one item, a flush or a scan. A value in its result is in the request's room.
  struct Task {
    xseg::Request request;
    xseg::Result result{};
  };

  // Opens the log, and migrates the items of an older store. Throws xseg::Error.
  ItemStore(StoreFolder& root, DiskQuota& quota, const Settings& settings,
            const xseg::Segment& segment);

  // Removes all items of a store that is not open. Throws xseg::Error.
  static void erase(const StoreFolder& root);

  // Runs the tasks in order, and commits their changes together where it can.
  void execute(std::span<Task> tasks);
  // Whether to call `maintain` before the next `execute`.
  bool is_compaction_due() const { return is_compaction_due_; }
  // Does a bounded amount of compacting, and with `sweeps` of expiry. Returns whether more is left.
  bool maintain(bool sweeps, bool is_idle);
  // When to call `sweep_flushed`, on the segment's clock. It is INT64_MAX if no prefix is pending.
  int64_t next_sweep_ns() const { return next_sweep_ns_; }
  // Takes one step of dropping the items of flushed prefixes.
  void sweep_flushed();
  // Reserves `bytes` of the quota, and evicts items for that unless -M forbids it. Returns false if
  // the bytes do not fit.
  bool reserve_space(int64_t bytes);
  // The numbers as of the end of the last call.
  ItemLog::Stats stats() const;
  // Call it last. The caller may then change the superblock.
  void close() { log_.close(); }

 private:
  // What tasks get in place of their changes, when they are run again after a failed commit.
  struct Refusal {
    Status of_items = Status::kOk;
    Status of_deletes = Status::kOk;
  };

  // Runs the first tasks that can share a commit, and returns how many.
  size_t execute_group(std::span<Task> tasks);
  // Returns kPending if the earlier tasks must be committed first.
  xseg::Result run(xseg::Request& request, Refusal refusal);
  Status change(const xseg::Command& command, const items::Effect& effect, const ItemLog::Item& old,
                xseg::Result& result);
  xseg::Result scan(const xseg::Request& request);
  Status issue_cas(uint64_t& cas);
  // Reads the clock, and carries out a flush that is due.
  Status catch_up();
  // Flushes all items at that time, or now if the time has passed or is kNever.
  Status flush_at(xseg::Seconds when);
  xseg::Result flush_prefix(std::string_view prefix);
  Status save_flush(xseg::Seconds when);
  void publish();
  uint64_t visible_cas(uint64_t cas) const { return settings_.shows_cas ? cas : 0; }

  StoreFolder& root_;
  const Settings& settings_;
  const xseg::Segment& segment_;
  std::mutex mutex_;  // Guards the log and the superblock.
  xseg::Seconds now_;
  uint64_t last_cas_;
  // A flush that was refused may be on the disk, where it would drop later items at the next start.
  bool is_flush_in_doubt_ = false;
  int64_t rests_until_ns_ = 0;  // After a step of `sweep_flushed`.
  DiskFolder folder_;
  ItemLog log_;

  mutable std::mutex stats_mutex_;  // It is held only to copy `stats_`.
  ItemLog::Stats stats_;
  std::atomic<bool> is_compaction_due_{false};
  std::atomic<int64_t> next_sweep_ns_{INT64_MAX};
};

}  // namespace filed
