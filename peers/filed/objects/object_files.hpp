#pragma once

#include <functional>
#include <mutex>

#include "peers/filed/disk_quota.hpp"
#include "peers/filed/objects/loss_marker.hpp"
#include "peers/filed/objects/unsynced_writes.hpp"
#include "peers/filed/store_folder.hpp"

namespace filed {

// The name of an object's file. It is the object's name, with %XX in place of a leading dot and of
// each byte that is not a letter, a digit or one of "-._:". A name that would be too long is
// truncated, and ends with "%%" and the SHA-256 of the object's name.
std::string file_name_of(std::string_view object);

struct OpenFile {
  xseg::Fd buffered;
  xseg::Fd direct;      // Opened with O_DIRECT, if there is --direct-io.
  int64_t counted = 0;  // What the DiskQuota has counted for this file.
};

// The store's folder `objects`, which has one plain file for each object. Any thread may call. All
// calls block, except `has_unsynced_names` and `unsynced`. The caller must order conflicting calls
// on one object.
class ObjectFiles {
 public:
  // `may_be_unsynced` says that the previous run did not stop cleanly. Throws xseg::Error.
  ObjectFiles(StoreFolder& root, DiskQuota& quota, bool is_direct, bool may_be_unsynced,
              LossMarker& marker);

  // Opens an object's file. If there is none, makes it if `creates`, and otherwise returns
  // kNotFound.
  Status open(std::string_view object, bool creates, OpenFile& file);
  // Updates the quota after a file was written or zeroed.
  void recount(OpenFile& file);
  static Status size_of(const OpenFile& file, uint64_t& size);
  // Whether the range has no hole, so that overwriting it needs no more space.
  static bool has_blocks_for(const OpenFile& file, uint64_t offset, uint64_t length);
  static Status zero(const OpenFile& file, uint64_t offset, uint64_t length);
  // Replaces the object `to` with a synced copy of `from`. `reserve_space(bytes)` must reserve that
  // much of the quota, or return false.
  Status copy(std::string_view from, std::string_view to,
              const std::function<bool(int64_t)>& reserve_space);
  Status remove(std::string_view object);

  // Whether files were made, renamed or removed since `sync_names` last synced the folder.
  bool has_unsynced_names() const { return names_synced_ < names_changed_; }
  Status sync_names();
  // Syncs one object's file, for a forced write. The result is only that of this sync.
  Status sync_file(std::string_view object);
  // Syncs all files and names. This and the two flushes also fail while acknowledged bytes are
  // lost.
  Status sync_all();
  // These serve a flush request, and also report earlier failures: see
  // UnsyncedWrites::report_later.
  Status flush(std::string_view object);
  Status flush_all();

  UnsyncedWrites& unsynced() { return unsynced_; }

 private:
  int64_t cost_of(const std::string& file) const;

  StoreFolder& root_;
  DiskQuota& quota_;
  xseg::Fd folder_;
  bool is_direct_;
  std::atomic<uint64_t> names_changed_{1};
  std::atomic<uint64_t> names_synced_{0};
  std::mutex names_sync_;
  Status names_failure_ = Status::kOk;  // Permanent, since the lost names are unknown.
  std::array<std::mutex, 64> syncs_;
  std::mutex sync_of_all_;
  UnsyncedWrites unsynced_;
  LossMarker& marker_;
};

}  // namespace filed
