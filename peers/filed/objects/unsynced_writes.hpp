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

// Which bytes of which objects were acknowledged and are not yet durable, and which of them a
// failed sync may have lost. It does no I/O, and any thread may call it.
//
// Linux reports a failed write-back once, and then takes the pages for clean, so the next sync
// succeeds without them. Therefore:
//  1. When a sync of an object fails, all its unsynced bytes count as lost.
//  2. They stay lost until they are written again, or the object is removed or replaced.
//  3. A write that was under way when a sync failed fails too, since its pages may have been among
//     those.
//  4. Past its limits it errs towards more bytes being lost, never fewer.
class UnsyncedWrites {
 public:
  // Past so many objects, the whole file system has to be synced instead.
  static constexpr size_t kMostObjects = 4096;
  // Past so many ranges, an object's are merged into one.
  static constexpr size_t kMostRanges = size_t{1} << 18;

  // `may_be_unsynced` if an earlier run may have left unsynced writes.
  explicit UnsyncedWrites(bool may_be_unsynced);
  ~UnsyncedWrites();

  // Take this before a write begins.
  uint64_t failures() const { return failures_; }
  // After a write, whether or not it succeeded: the object needs a sync.
  void note_change(std::string_view object);
  // Before a successful write is acknowledged, with what `failures` was before it. The result is
  // the status to acknowledge it with. `is_synced` if a sync has covered it already.
  Status acknowledge(std::string_view object, xtypes::Span bytes, uint64_t failures,
                     bool is_synced);
  // The object was removed, or replaced by a synced file.
  void forget(std::string_view object);

  // One sync of an object at a time. `begin_sync` is false if there is nothing to sync.
  bool begin_sync(std::string_view object);
  void end_sync(std::string_view object, Status status);
  std::vector<std::string> objects() const;
  // A sync of the file system is needed unless this is zero. Pass it to `end_sync_of_all`.
  uint64_t last_unlisted_change() const;
  void end_sync_of_all(uint64_t last_unlisted_change, Status status);

  // kOk, or the status of the sync that lost bytes which have not been written again.
  Status loss_in(std::string_view object) const;
  Status any_loss() const;
  // An earlier run lost bytes, and nobody knows which.
  void inherit_loss();

 private:
  struct Object;
  static constexpr uint64_t kChangeOfEarlierRun = 1;

  // Each needs the mutex.
  Object* list(std::string_view object);
  void recount(std::string_view name, Object& object);
  void note_failure(Status status);

  mutable std::mutex mutex_;
  std::map<std::string, std::unique_ptr<Object>, std::less<>> objects_;
  size_t ranges_ = 0;
  uint64_t changes_ = kChangeOfEarlierRun;
  uint64_t last_unlisted_change_;
  Status unlisted_loss_ = Status::kOk;  // It lasts, since nobody knows which bytes to write again.
  std::atomic<uint64_t> failures_{0};
  Status last_failure_ = Status::kOk;
};

}  // namespace filed
