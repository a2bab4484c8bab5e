#include "xseg/os/machine.hpp"

#include <unistd.h>

#include <fstream>
#include <map>

#include <gtest/gtest.h>

namespace xseg {
namespace {

namespace fs = std::filesystem;

Machine limits_of(const std::map<std::string, std::string>& files) {
  const fs::path root = fs::temp_directory_path() / ("cgroups-" + std::to_string(::getpid()));
  for (const auto& [name, text] : files) {
    fs::create_directories((root / name).parent_path());
    std::ofstream(root / name) << text;
  }
  Machine limits{.cores = 64, .memory_bytes = 9000};
  limits.apply_cgroups(root / "membership", root);
  fs::remove_all(root);
  return limits;
}

TEST(CgroupLimits, TakesTheTightestOnThePathInVersionTwo) {
  const Machine limits = limits_of({{"membership", "0::/pod/app\n"},
                                    {"pod/cpu.max", "250000 100000\n"},
                                    {"pod/memory.max", "4000\n"},
                                    {"pod/app/cpu.max", "max 100000\n"},
                                    {"pod/app/memory.max", "3000\n"}});
  EXPECT_EQ(limits.cores, 3);
  EXPECT_EQ(limits.memory_bytes, 3000);
}

TEST(CgroupLimits, ReadsVersionOneWhereAContainerMountsOnlyItsOwnGroup) {
  const Machine limits = limits_of({{"membership", "4:memory:/host/a\n3:cpu,cpuacct:/host/a\n"},
                                    {"cpu,cpuacct/cpu.cfs_quota_us", "150000\n"},
                                    {"cpu,cpuacct/cpu.cfs_period_us", "100000\n"},
                                    {"memory/memory.limit_in_bytes", "5000\n"}});
  EXPECT_EQ(limits.cores, 2);
  EXPECT_EQ(limits.memory_bytes, 5000);
}

TEST(CgroupLimits, FindsNoneWhereNoneIsSet) {
  const Machine limits = limits_of({{"membership", "3:cpu:/\n0::/\n"},
                                    {"cpu/cpu.cfs_quota_us", "-1\n"},
                                    {"cpu/cpu.cfs_period_us", "100000\n"},
                                    {"memory.max", "max\n"}});
  EXPECT_EQ(limits.cores, 64);
  EXPECT_EQ(limits.memory_bytes, 9000);
}

}  // namespace
}  // namespace xseg
