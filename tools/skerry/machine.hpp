#pragma once

// What the machine, or the container, lets this process have.

#include <filesystem>
#include <optional>

namespace skerry {

// The tightest limits on the way from this process's control groups up to their roots.
struct CgroupLimits {
  // `membership` is the file /proc/self/cgroup, and `mount` the folder /sys/fs/cgroup.
  static CgroupLimits read(const std::filesystem::path& membership,
                           const std::filesystem::path& mount);

  std::optional<double> cores;
  std::optional<double> memory_bytes;
};

struct Machine {
  static Machine probe();

  unsigned cores;
  size_t memory_bytes;
};

// As many of the `wanted` threads as the cache has room for, and at least one.
unsigned affordable_threads(unsigned wanted, size_t memory_bytes, size_t largest_value);
// The frontend and cached each get this many, so together they have a thread for each core.
unsigned default_threads(unsigned cores, size_t memory_bytes, size_t largest_value);

// Lifts the limit on locked memory. False if it stays, and binds this process.
bool allow_locked_memory();
void allow_core_files();

}  // namespace skerry
