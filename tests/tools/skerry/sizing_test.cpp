#include "tools/skerry/sizing.hpp"

#include <sched.h>

#include <gtest/gtest.h>

#include "tools/skerry/config/flags.hpp"

namespace skerry {
namespace {

std::string threads_on(size_t cores, const std::vector<std::string>& flags) {
  Settings settings;
  read_flags(flags, settings);
  fit_to_machine(settings, {.cores = cores, .memory_bytes = size_t{4} << 30});
  return settings.text("threads");
}

TEST(FitToMachine, ChoosesAThreadCountThatSuitsTheCoresAndTheMemory) {
  EXPECT_EQ(threads_on(1, {}), "1");
  EXPECT_EQ(threads_on(8, {}), "4");
  EXPECT_EQ(threads_on(128, {}), "8");
  EXPECT_EQ(threads_on(128, {"-m", "1024", "-I", "128m"}), "4");
}

TEST(FitToMachine, GivesEachListedCpuOneThreadUnlessTheCountIsGiven) {
  const std::string cpu = std::to_string(::sched_getcpu());
  EXPECT_EQ(threads_on(12, {}), "6");
  EXPECT_EQ(threads_on(12, {"--cpus", cpu}), "1");
  EXPECT_EQ(threads_on(12, {"--cpus", cpu, "-t", "3"}), "3");
}

Settings fitted_to_one_gibibyte(const std::vector<std::string>& flags) {
  Settings settings;
  read_flags(flags, settings);
  fit_to_machine(settings, {.cores = 2, .memory_bytes = size_t{1} << 30});
  return settings;
}

TEST(FitToMachine, LeavesWhatFits) {
  const Settings settings = fitted_to_one_gibibyte({"-m", "1000", "-I", "2m", "-t", "64"});
  EXPECT_EQ(settings.text("memory-limit"), "1000");
  EXPECT_EQ(settings.text("threads"), "64");
  EXPECT_TRUE(settings.warnings().empty());
}

TEST(FitToMachine, LowersTheMemoryAndThenWhatDependsOnIt) {
  const Settings settings = fitted_to_one_gibibyte({"-m", "4096", "-I", "1024m", "-t", "4"});
  EXPECT_EQ(settings.text("memory-limit"), "768");
  EXPECT_EQ(settings.number("max-item-size"), 256 << 20);
  EXPECT_EQ(settings.text("threads"), "1");
  EXPECT_EQ(settings.warnings().size(), 3);
}

TEST(FitToMachine, DoesNotLimitAProxyByMemoryThatItDoesNotUse) {
  EXPECT_EQ(fitted_to_one_gibibyte({"--backends", "a:1", "-I", "32m", "-t", "4"}).text("threads"),
            "4");
}

}  // namespace
}  // namespace skerry
