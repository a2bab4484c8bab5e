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

// The frontend and cached each get this many, so together they have a thread for each core.
unsigned default_threads(unsigned cores, size_t memory_bytes, size_t largest_value);

void allow_core_files();
// Lets this process and its children open `count` files. Returns how many they can, if fewer.
size_t allow_open_files(size_t count);

}  // namespace skerry
