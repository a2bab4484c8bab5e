#include "xseg/os/machine.hpp"

#include <unistd.h>

#include <cmath>
#include <fstream>

#include "xseg/os/placement.hpp"

namespace xseg {
namespace {

namespace fs = std::filesystem;

// The leading numbers of each of these files that exists. "max", which means no limit, is skipped.
std::vector<double> numbers_in(const fs::path& folder, std::initializer_list<const char*> files) {
  std::vector<double> numbers;
  for (const char* const file : files) {
    std::ifstream stream(folder / file);
    for (double number = 0; stream >> number;) numbers.push_back(number);
  }
  return numbers;
}

void lower_to(size_t& value, double limit) {
  if (limit > 0 && limit < static_cast<double>(value))
    value = static_cast<size_t>(std::ceil(limit));
}

// In each list, the first file is that of cgroup v2, and the others are those of v1.
void apply_cgroup(const fs::path& folder, Machine& machine) {
  const auto cpu = numbers_in(folder, {"cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"});
  if (cpu.size() == 2) lower_to(machine.cores, cpu[0] / cpu[1]);  // The quota over the period.
  for (const double bytes : numbers_in(folder, {"memory.max", "memory.limit_in_bytes"}))
    lower_to(machine.memory_bytes, bytes);
}

}  // namespace

void Machine::apply_cgroups(const fs::path& membership, const fs::path& mount) {
  std::ifstream stream(membership);
  // Each line is "id:controllers:path". In a container the mount may begin partway down the path.
  for (std::string id, controllers, path; std::getline(stream, id, ':') &&
                                          std::getline(stream, controllers, ':') &&
                                          std::getline(stream, path);) {
    fs::path folder = mount / controllers;
    apply_cgroup(folder, *this);
    for (const fs::path& step : fs::path(path).relative_path()) apply_cgroup(folder /= step, *this);
  }
}

Machine Machine::probe() {
  Machine machine{xseg::Topology::of_this_thread().cpus.size(),
                  static_cast<size_t>(::sysconf(_SC_PHYS_PAGES) * ::sysconf(_SC_PAGESIZE))};
  machine.apply_cgroups("/proc/self/cgroup", "/sys/fs/cgroup");
  return machine;
}

}  // namespace xseg
