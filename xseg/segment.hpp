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

// Returns the hash of a key under a segment's seed.
uint64_t hash_key(std::string_view key, uint64_t seed);

// One process's handle on a segment: it maps the control file, and opens the other files.
//
// `create`, `open` and the methods on files throw Error. The methods on files are for one thread at
// a time. Any thread may call the others.
class Segment {
 public:
  struct Options {
    size_t transport_bytes = 0;  // The expected size of all pools and lanes.
    // With an owner, the segment ends when the creating handle is destroyed. Without one, it lasts
    // until `xseg destroy`.
    bool has_owner = true;
    std::optional<uint64_t> hash_seed{};  // Random if none is given.
    // Files of an earlier segment to keep. While any of them exists, the folder outlives its owner.
    std::vector<std::string> lasting_files{};
  };

  // Returns the free space that /dev/shm needs for a new segment whose files have this total size.
  static size_t shm_needed_for(size_t bytes) { return bytes + 2 * sizeof(Control) + kShmMargin; }
  // Creates a segment in a folder from Directory::claim.
  static Segment create(Directory directory, const Options& options);
  // Opens an existing segment.
  static Segment open(const std::string& name);

  const Directory& directory() const { return directory_; }
  Control& control() const { return *reinterpret_cast<Control*>(mapping_.bytes().data()); }

  KeyHash hash(std::string_view key) const { return KeyHash{hash_key(key, control().hash_seed)}; }
  // Returns the segment's clock: Unix time that all peers agree on, and that does not jump when the
  // system's clock is set.
  int64_t now_ns() const;
  Seconds now() const { return static_cast<Seconds>(now_ns() / 1'000'000'000); }

  // Returns whether the segment's owner is gone or, if it has none, whether it was removed. An
  // owner notices a removal itself, and its peers go on serving until it stops them.
  bool has_ended() const;
  // Ends a segment that has no owner, for all its peers, if another program has removed the
  // transport file, this worker's doorbell, or a file from `provide_file`. Do not call it
  // concurrently with `provide_file`.
  void end_if_files_are_missing(WorkerId worker) const;
  // Asks the kernel whether a run still holds its lock.
  bool is_alive(RunState run) const;
  // Marks the runs whose locks are gone as dead, and announces that if there are any.
  void mark_dead_runs() const;
  // Makes every thread on the segment read the tables again, and wakes those that sleep.
  void announce() const;

  // Opens one of the segment's files, which must have this size. If the file is new, it is created,
  // zeroed and with its pages reserved. A file that would not fit in /dev/shm, with its expected
  // `growth`, becomes a memfd. That lasts as long as this handle, and other processes can open it
  // only if this handle is the owner's.
  Fd provide_file(const std::string& file, size_t bytes, size_t growth = 0);
  // Does the same for a file whose user sizes it and reserves its pages, up to about `bytes`. An
  // existing file may have any size, and a new one has one page of zeros.
  Fd provide_growing_file(const std::string& file, size_t bytes);
  // Returns whether a new file of this size would be created in /dev/shm.
  bool fits_in_shm(size_t bytes) const { return directory_.free_bytes() >= bytes + shm_margin_; }
  // Adds an open file from outside the folder to the segment. Only the owner may call this.
  void keep_file(const std::string& file, Fd fd);
  // Opens an existing file of the segment, in its folder or kept by its owner.
  Fd open_file(const std::string& file) const;

 private:
  friend class TableLock;

  static constexpr size_t kShmMargin = size_t{4} << 20;

  Segment(Directory directory, Fd fd);

  const FileRecord* find_file(std::string_view file) const;
  Fd add_file(const std::string& file, size_t bytes, size_t growth);

  Directory directory_;
  Fd fd_;
  // A second description of the control file, for testing locks: a description never sees its own.
  Fd probe_;
  Mapping mapping_;
  std::unique_ptr<std::mutex> tables_mutex_ = std::make_unique<std::mutex>();
  bool is_owner_ = false;
  std::vector<Fd> kept_files_;
  std::vector<std::string> provided_files_;  // Those that are in the folder.
  size_t shm_margin_ = kShmMargin;           // Left free, for files to grow and for other segments.
};

// Holds the lock on a segment's tables for a scope. It excludes other threads of this process too.
class TableLock {
 public:
  // Waits for the lock.
  explicit TableLock(const Segment& segment);
  // Tries once, and never waits. Convert the TableLock to bool to learn whether it has the lock.
  TableLock(const Segment& segment, std::try_to_lock_t);
  // Waits up to `timeout`, and then throws Error. Tools use this, so that a stopped holder cannot
  // make them hang.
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
