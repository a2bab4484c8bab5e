#pragma once

#include <chrono>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "xseg/command.hpp"
#include "xseg/directory.hpp"
#include "xseg/layout/control.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/file_lock.hpp"
#include "xseg/os/mapping.hpp"

namespace xseg {

// Ends every message about a segment that was removed while it was in use.
constexpr std::string_view kRemovalAdvice =
    "systemd-logind does that when an ordinary user logs out. To prevent it, run as a system user, "
    "run `loginctl enable-linger`, or set RemoveIPC=no in logind.conf.";

// The hash of keys within a segment.
uint64_t hash_key(std::string_view key, uint64_t seed);

// One process's handle on a segment: its control file, and the way to its other files.
//
// `create` and `open` throw Error, and so do the calls on files, which are for one thread at a
// time. Any thread may call the rest.
class Segment {
 public:
  struct Options {
    size_t transport_bytes = 0;  // Expected, of pools and lanes.
    // The segment serves only while this handle lives. Without an owner, it serves until destroyed.
    bool has_owner = true;
    std::optional<uint64_t> hash_seed{};  // Random if none is given.
    // Files of an earlier segment that stay. While it has any, the folder outlives its owner.
    std::vector<std::string> lasting_files{};
  };

  // The free space in /dev/shm with which a new segment can have files of this size there.
  static size_t shm_needed_for(size_t bytes) { return bytes + 2 * sizeof(Control) + kShmMargin; }
  // `directory` was claimed.
  static Segment create(Directory directory, const Options& options);
  static Segment open(const std::string& name);

  const Directory& directory() const { return directory_; }
  Control& control() const { return *reinterpret_cast<Control*>(mapping_.bytes().data()); }

  KeyHash hash(std::string_view key) const { return KeyHash{hash_key(key, control().hash_seed)}; }
  // Unix time that all peers agree on, and that does not jump when the system's clock is set.
  int64_t now_ns() const;
  Seconds now() const { return static_cast<Seconds>(now_ns() / 1'000'000'000); }

  // Whether its owner is gone; or, with no owner, whether it was removed. An owner notices a
  // removal itself, and its peers serve on until it stops them.
  bool has_ended() const;
  // Ends a segment with no owner, for all its peers, if another program has removed its transport,
  // this worker's doorbell, or a file that `provide_file` gave. Not at the same time as that call.
  void end_if_files_are_missing(WorkerId worker) const;
  bool is_alive(RunState run) const;
  // Marks the runs whose locks are gone as dead, and announces it.
  void notice_deaths() const;
  // Makes every thread on the segment look at the tables again.
  void announce() const;

  // Opens one of the segment's files, first making it, zeroed and with its pages reserved, if it is
  // new. One that would not fit in /dev/shm, with its `growth`, becomes a memfd. That lasts as long
  // as this handle, and others can open it only if this is the owner's.
  Fd provide_file(const std::string& file, size_t bytes, size_t growth = 0);
  bool fits_in_shm(size_t bytes) const { return directory_.free_bytes() >= bytes + shm_margin_; }
  // For the owner: makes a file from elsewhere one of the segment's.
  void keep_file(const std::string& file, Fd fd);
  Fd open_file(const std::string& file) const;

 private:
  friend class TableLock;

  static constexpr size_t kShmMargin = size_t{4} << 20;

  Segment(Directory directory, Fd fd);

  const FileRecord* find_file(std::string_view file) const;
  Fd add_file(const std::string& file, size_t bytes, size_t growth);

  Directory directory_;
  Fd fd_;
  Fd probe_;  // A description never sees its own locks, so another one asks about them.
  Mapping mapping_;
  std::unique_ptr<std::mutex> tables_mutex_ = std::make_unique<std::mutex>();
  bool is_owner_ = false;
  std::vector<Fd> kept_files_;
  std::vector<std::string> provided_files_;  // Those that are in the folder.
  size_t shm_margin_ = kShmMargin;           // Left free, for files to grow and for other segments.
};

// The right to change a segment's tables, for a scope. It excludes other threads too.
class TableLock {
 public:
  explicit TableLock(const Segment& segment);
  // It may fail, and never waits.
  TableLock(const Segment& segment, std::try_to_lock_t);
  // For a tool, which should not hang on a holder that is stopped. Throws Error once time is up.
  TableLock(const Segment& segment, std::chrono::microseconds timeout);
  ~TableLock();

  explicit operator bool() const { return in_process_.owns_lock(); }
  const Segment& segment() const { return segment_; }
  Control& control() const { return segment_.control(); }

 private:
  const Segment& segment_;
  std::unique_lock<std::mutex> in_process_;
};

}  // namespace xseg
