#pragma once

#include <filesystem>

namespace xseg {

// The CPUs and the memory that the machine, or the container, allows this process.
struct Machine {
  static Machine probe();
  // Lowers both fields to the tightest limits of this process's cgroups and their ancestors. A CPU
  // quota is rounded up. `membership` is /proc/self/cgroup, and `mount` is /sys/fs/cgroup.
  void apply_cgroups(const std::filesystem::path& membership, const std::filesystem::path& mount);

  size_t cores;
  size_t memory_bytes;
};

}  // namespace xseg
