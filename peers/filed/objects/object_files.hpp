#pragma once

#include <functional>
#include <mutex>

#include "peers/filed/objects/loss_marker.hpp"
#include "peers/filed/objects/sync_failures.hpp"
#include "peers/filed/objects/unsynced_writes.hpp"
#include "peers/filed/root.hpp"
#include "peers/filed/space.hpp"

namespace filed {

// The name of an object's file: the object's own, with each byte that is not a letter, a digit or
// one of "-._:" written as %XX, and a dot at the start too. If that would be too long, it is cut
// short, and "%%" and the SHA-256 of the whole name follow.
std::string file_name_of(std::string_view object);

struct OpenFile {
  xseg::Fd buffered;
  xseg::Fd direct;      // If the store uses direct I/O.
  int64_t counted = 0;  // Its part of the Space.
};

// The folder `objects`, with a plain file for each. Any thread may call, and all calls but
// `has_unsynced_names` and the last two block. The caller keeps one object's calls from
// conflicting.
class ObjectFiles {
 public:
  // `may_be_unsynced` if an earlier run did not stop cleanly. Throws xseg::Error.
  ObjectFiles(Root& root, Space& space, bool is_direct, bool may_be_unsynced, LossMarker& marker);

  // kNotFound unless it `creates`.
  Status open(std::string_view object, bool creates, OpenFile& file);
  // Brings the Space up to date with what was written to a file, or zeroed.
  void recount(OpenFile& file);
  static Status size_of(const OpenFile& file, uint64_t& size);
  static bool has_blocks_for(const OpenFile& file, uint64_t offset, uint64_t length);
  static Status zero(const OpenFile& file, uint64_t offset, uint64_t length);
  // `make_room(bytes)` takes that much of the Space, or returns false.
  Status copy(std::string_view from, std::string_view to,
              const std::function<bool(int64_t)>& make_room);
  Status remove(std::string_view object);

  bool has_unsynced_names() const { return names_synced_ < names_changed_; }
  Status sync_names();
  // For a forced write. It says only whether this sync succeeded.
  Status sync_file(std::string_view object);
  // These three also fail while acknowledged bytes are lost. The flushes also report what is in
  // `failures`.
  Status sync_all();
  Status flush(std::string_view object);
  Status flush_all();

  UnsyncedWrites& unsynced() { return unsynced_; }
  SyncFailures& failures() { return failures_; }

 private:
  int64_t cost_of(const std::string& file) const;
  void update_marker(Status outcome);

  Root& root_;
  Space& space_;
  xseg::Fd folder_;
  bool is_direct_;
  std::atomic<uint64_t> names_changed_{1};
  std::atomic<uint64_t> names_synced_{0};
  std::mutex names_sync_;
  Status names_failure_ = Status::kOk;  // It lasts: nobody knows which names were lost.
  std::array<std::mutex, 64> syncs_;
  std::mutex sync_of_all_;
  SyncFailures failures_;
  UnsyncedWrites unsynced_;
  LossMarker& marker_;
};

}  // namespace filed
