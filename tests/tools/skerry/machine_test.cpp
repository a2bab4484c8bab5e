#include "tools/skerry/machine.hpp"

#include <unistd.h>

#include <fstream>
#include <map>

#include <gtest/gtest.h>

namespace skerry {
namespace {

namespace fs = std::filesystem;

CgroupLimits limits_of(const std::map<std::string, std::string>& files) {
  const fs::path root = fs::temp_directory_path() / ("cgroups-" + std::to_string(::getpid()));
  for (const auto& [name, text] : files) {
    fs::create_directories((root / name).parent_path());
    std::ofstream(root / name) << text;
  }
  const CgroupLimits limits = CgroupLimits::read(root / "membership", root);
  fs::remove_all(root);
  return limits;
}

TEST(CgroupLimits, TakesTheTightestOnThePathInVersionTwo) {
  const CgroupLimits limits = limits_of({{"membership", "0::/pod/app\n"},
                                         {"pod/cpu.max", "250000 100000\n"},
                                         {"pod/memory.max", "4000\n"},
                                         {"pod/app/cpu.max", "max 100000\n"},
                                         {"pod/app/memory.max", "3000\n"}});
  EXPECT_EQ(limits.cores, 2.5);
  EXPECT_EQ(limits.memory_bytes, 3000);
}

TEST(CgroupLimits, ReadsVersionOneWhereAContainerMountsOnlyItsOwnGroup) {
  const CgroupLimits limits =
      limits_of({{"membership", "4:memory:/host/a\n3:cpu,cpuacct:/host/a\n"},
                 {"cpu,cpuacct/cpu.cfs_quota_us", "50000\n"},
                 {"cpu,cpuacct/cpu.cfs_period_us", "100000\n"},
                 {"memory/memory.limit_in_bytes", "5000\n"}});
  EXPECT_EQ(limits.cores, 0.5);
  EXPECT_EQ(limits.memory_bytes, 5000);
}

TEST(CgroupLimits, FindsNoneWhereNoneIsSet) {
  const CgroupLimits limits = limits_of({{"membership", "3:cpu:/\n0::/\n"},
                                         {"cpu/cpu.cfs_quota_us", "-1\n"},
                                         {"cpu/cpu.cfs_period_us", "100000\n"},
                                         {"memory.max", "max\n"}});
  EXPECT_FALSE(limits.cores);
  EXPECT_FALSE(limits.memory_bytes);
}

TEST(DefaultThreadCount, SuitsTheCoresAndNeverMakesTheMemoryTooSmall) {
  constexpr size_t kMib = 1 << 20;
  EXPECT_EQ(default_threads(1, 64 * kMib, kMib), 1);
  EXPECT_EQ(default_threads(8, 64 * kMib, kMib), 4);
  EXPECT_EQ(default_threads(128, 64 * kMib, kMib), 8);
  EXPECT_EQ(default_threads(128, 1024 * kMib, 128 * kMib), 4);
}

}  // namespace
}  // namespace skerry
