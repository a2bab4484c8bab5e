#include "tools/skerry/machine.hpp"

#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <vector>

#include "xseg/os/privileges.hpp"
#include "xtypes/xcache.hpp"

namespace skerry {
namespace {

namespace fs = std::filesystem;

// The numbers that a file starts with. "max", which means no limit, is not one.
std::vector<double> numbers_in(const fs::path& file) {
  std::ifstream stream(file);
  std::vector<double> numbers;
  for (double number = 0; stream >> number;) numbers.push_back(number);
  return numbers;
}

void tighten(std::optional<double>& limit, double value) {
  if (value > 0) limit = std::min(limit.value_or(value), value);
}

// Version 2 of control groups has the first file of each kind, and version 1 the others.
void read_group(const fs::path& folder, CgroupLimits& limits) {
  std::vector<double> quota_and_period;
  for (const char* file : {"cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"}) {
    for (const double number : numbers_in(folder / file)) quota_and_period.push_back(number);
  }
  if (quota_and_period.size() == 2)
    tighten(limits.cores, quota_and_period[0] / quota_and_period[1]);
  for (const char* file : {"memory.max", "memory.limit_in_bytes"}) {
    for (const double number : numbers_in(folder / file)) tighten(limits.memory_bytes, number);
  }
}

}  // namespace

CgroupLimits CgroupLimits::read(const fs::path& membership, const fs::path& mount) {
  CgroupLimits limits;
  std::ifstream stream(membership);
  // Each line is "id:controllers:path". In a container the mount may begin partway down the path.
  for (std::string id, controllers, path; std::getline(stream, id, ':') &&
                                          std::getline(stream, controllers, ':') &&
                                          std::getline(stream, path);) {
    fs::path folder = mount / controllers;
    read_group(folder, limits);
    for (const fs::path& step : fs::path(path).relative_path()) read_group(folder /= step, limits);
  }
  return limits;
}

Machine Machine::probe() {
  cpu_set_t allowed;
  const bool is_known = ::sched_getaffinity(0, sizeof allowed, &allowed) == 0;
  std::optional<double> cores = is_known ? CPU_COUNT(&allowed) : ::sysconf(_SC_NPROCESSORS_ONLN);
  std::optional<double> memory = ::sysconf(_SC_PHYS_PAGES) * ::sysconf(_SC_PAGESIZE);
  const CgroupLimits limits = CgroupLimits::read("/proc/self/cgroup", "/sys/fs/cgroup");
  tighten(cores, std::ceil(limits.cores.value_or(0)));
  tighten(memory, limits.memory_bytes.value_or(0));
  return {static_cast<unsigned>(*cores), static_cast<size_t>(*memory)};
}

unsigned affordable_threads(unsigned wanted, size_t memory_bytes, size_t largest_value) {
  while (wanted > 1 && xtypes::Xcache::memory_for(largest_value, wanted) > memory_bytes) --wanted;
  return wanted;
}

unsigned default_threads(unsigned cores, size_t memory_bytes, size_t largest_value) {
  constexpr unsigned kMost = 8;
  return affordable_threads(std::clamp(cores / 2, 1U, kMost), memory_bytes, largest_value);
}

bool allow_locked_memory() {
  const rlimit unlimited{RLIM_INFINITY, RLIM_INFINITY};
  return ::setrlimit(RLIMIT_MEMLOCK, &unlimited) == 0 || xseg::has_capability(CAP_IPC_LOCK);
}

void allow_core_files() {
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  if (::setrlimit(RLIMIT_CORE, &limit) == 0) return;
  ::getrlimit(RLIMIT_CORE, &limit);
  limit.rlim_cur = limit.rlim_max;
  ::setrlimit(RLIMIT_CORE, &limit);
}

}  // namespace skerry
