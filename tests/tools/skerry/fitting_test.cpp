#include "tools/skerry/fitting.hpp"

#include <sched.h>

#include <gtest/gtest.h>

#include "tools/skerry/config/flags.hpp"

namespace skerry {
namespace {

std::string threads_on_twelve_cores(const std::vector<std::string>& flags) {
  Settings settings;
  read_flags(flags, settings);
  fit_to_machine(settings, {.cores = 12, .memory_bytes = size_t{1} << 30});
  return settings.text("threads");
}

TEST(FitToMachine, GivesEachListedCpuOneThreadUnlessTheCountIsGiven) {
  const std::string cpu = std::to_string(::sched_getcpu());
  EXPECT_EQ(threads_on_twelve_cores({}), "6");
  EXPECT_EQ(threads_on_twelve_cores({"--cpus", cpu}), "1");
  EXPECT_EQ(threads_on_twelve_cores({"--cpus", cpu, "-t", "3"}), "3");
}

}  // namespace
}  // namespace skerry
