#pragma once

#include <atomic>
#include <mutex>
#include <string>

#include "peers/filed/objects/unsynced_writes.hpp"
#include "xseg/directory.hpp"
#include "xseg/log.hpp"
#include "xseg/os/error.hpp"

namespace filed {

// The segment's empty file PORT.lost. It exists while a failed sync may have lost acknowledged
// writes, so that filed still knows of the loss after a crash. Any thread may call.
class LossMarker {
 public:
  LossMarker(const xseg::Directory& directory, const std::string& port)
      : directory_(directory), file_(port + ".lost"), is_set_(directory.has_file(file_)) {}

  bool is_set() const { return is_set_; }
  // Call this after each sync. Makes the file exist exactly if `unsynced` knows of a loss. A lock
  // covers both the test and the change, so that an older update cannot undo a newer one.
  void update(Status of_sync, const UnsyncedWrites& unsynced) {
    if (of_sync == Status::kOk && !is_set_) return;
    const std::lock_guard lock(mutex_);
    const bool is_lost = unsynced.any_loss() != Status::kOk;
    if (is_lost != is_set_) is_lost ? set() : clear();
  }
  // Call this once an earlier run, which may have changed the file, has ended.
  void look_again() { is_set_ = directory_.has_file(file_); }
  void clear() { is_set_ = !directory_.discard_file(file_) && directory_.has_file(file_); }

 private:
  void set() {
    try {
      directory_.create_file(file_);
      is_set_ = true;
    } catch (const xseg::Error& error) {
      xseg::log(xseg::Level::kWarning, error.what());  // The next failed flush tries again.
    }
  }

  const xseg::Directory& directory_;
  std::string file_;
  std::mutex mutex_;
  std::atomic<bool> is_set_;
};

}  // namespace filed
