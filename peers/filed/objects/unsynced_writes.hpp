#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "peers/filed/failure.hpp"
#include "xtypes/xworkq.hpp"

namespace filed {

// Tracks which bytes of which objects were acknowledged but are not yet durable, and which of them
// a failed sync may have lost. It does no I/O, and any thread may call it.
//
// Linux reports a failed write-back once, and then treats the pages as clean, so the next sync
// succeeds without them. Therefore:
//  1. When a sync of an object fails, all its unsynced bytes count as lost.
//  2. They stay lost until they are written again, or the object is removed or replaced.
//  3. A write that was in flight when a sync failed fails too, since its pages may have been among
//     the lost ones.
//  4. Beyond its limits, this class counts more bytes as lost, never fewer.
class UnsyncedWrites {
 public:
  // Changes to further objects are "unlisted", and need a sync of the whole file system.
  static constexpr size_t kMaxObjects = 4096;
  // Beyond this many ranges in all, an object's ranges are merged into one.
  static constexpr size_t kMaxRanges = size_t{1} << 18;

  // The arguments say what an earlier run left: perhaps unsynced writes, and a loss of unknown
  // bytes.
  explicit UnsyncedWrites(bool may_be_unsynced, bool has_lost_writes = false);
  ~UnsyncedWrites();

  // The number of failed syncs. Read it before a write begins, and pass it to `acknowledge`.
  uint64_t failures() const { return failures_; }
  // Records that the object needs a sync, after a write that may or may not have succeeded.
  void note_change(std::string_view object) {
    const std::lock_guard lock(mutex_);
    list(object);
  }
  // Records a successful write, and returns the status to reply with: a failure if a sync has
  // failed since `failures` was read. `is_synced` says that a sync has covered the write already.
  Status acknowledge(std::string_view object, xtypes::Span bytes, uint64_t failures,
                     bool is_synced);
  // Call this after the object was removed, or replaced by a synced file.
  void forget(std::string_view object);

  // Returns false if the object has nothing to sync. Otherwise sync it, and call `end_sync`. Only
  // one sync of an object may run at a time.
  bool begin_sync(std::string_view object);
  void end_sync(std::string_view object, Status status);
  // The objects that have unsynced or lost bytes.
  std::vector<std::string> objects() const;
  // Unless this is zero, sync the whole file system, and pass the number to `end_sync_of_all`.
  uint64_t last_unlisted_change() const;
  void end_sync_of_all(uint64_t last_unlisted_change, Status status);

  // These return kOk, or the status of a sync whose lost bytes have not been written again.
  Status loss_in(std::string_view object) const;
  Status any_loss() const;

  // A failed sync or forced write is also reported to two flushes, even if no bytes stay lost: to
  // the next flush of its object, which a cache sends, and to the next flush of all, which a client
  // sends.
  void report_later(std::string_view object, Status failure);
  // Each returns and clears the failure that such a flush has to report, or returns kOk.
  Status take_report(std::string_view object);
  Status take_report_for_all();

 private:
  struct Object;
  static constexpr uint64_t kChangeOfEarlierRun = 1;

  // These three need the mutex.
  Object* list(std::string_view object);
  void recount(std::string_view name, Object& object);
  void note_failure(Status status);

  mutable std::mutex mutex_;
  std::map<std::string, std::unique_ptr<Object>, std::less<>> objects_;
  size_t ranges_ = 0;
  uint64_t changes_ = kChangeOfEarlierRun;
  uint64_t last_unlisted_change_;
  Status unlisted_loss_;  // Permanent, since the bytes to write again are unknown.
  std::atomic<uint64_t> failures_{0};
  Status last_failure_ = Status::kOk;
  std::map<std::string, Status, std::less<>> reports_;
  Status report_for_all_ = Status::kOk;
};

}  // namespace filed
