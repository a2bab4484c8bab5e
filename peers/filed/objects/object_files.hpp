#pragma once

#include <functional>
#include <map>
#include <mutex>

#include "peers/filed/objects/sync_failures.hpp"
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
// `note_change` and `has_unsynced_names` block. The caller keeps one object's calls from
// conflicting.
class ObjectFiles {
 public:
  // `may_be_unsynced` if an earlier run did not stop cleanly. Throws xseg::Error.
  ObjectFiles(Root& root, Space& space, bool is_direct, bool may_be_unsynced);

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

  // Call this after a change that is not synced, and before it is acknowledged.
  void note_change(std::string_view object);
  bool has_unsynced_names() const { return names_synced_ < names_changed_; }
  Status sync_names();
  Status flush(std::string_view object);
  Status flush_all();
  SyncFailures& failures() { return failures_; }

 private:
  // Past so many, the whole file system is synced instead.
  static constexpr size_t kMostUnsynced = 4096;

  int64_t cost_of(const std::string& file) const;
  Status sync_file(std::string_view object);

  Root& root_;
  Space& space_;
  xseg::Fd folder_;
  bool is_direct_;
  std::atomic<uint64_t> names_changed_{1};
  std::atomic<uint64_t> names_synced_{0};
  std::array<std::mutex, 64> syncs_;
  SyncFailures failures_;

  std::mutex mutex_;
  uint64_t changes_ = 1;
  // Each with its last change. It stays until a sync that began after that has succeeded.
  std::map<std::string, uint64_t, std::less<>> unsynced_;
  uint64_t last_unlisted_change_;  // Or zero.
};

}  // namespace filed
