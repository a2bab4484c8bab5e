// What the built-in types do as time passes. The system tests have the rest.

#include <chrono>

#include <gtest/gtest.h>

#include "peers/scriptd/script_loader.hpp"

namespace scriptd {
namespace {

class BuiltInTypes : public testing::Test {
 protected:
  BuiltInTypes() {
    ScriptLoader loader("", budget, 1);
    loader.load();
    scripts.update(loader.take_changes(0));
  }

  std::string call_at(int64_t ms, std::string_view text) {
    Call call;
    EXPECT_TRUE(scripts.find_method(text, call));
    call.read_arguments(text);
    scriptd::Execution exec(call.script->interpreter(), budget,
                            {ms * 1'000'000, true, false, &object});
    call.script->start(exec, *call.method, call.arguments);
    while (exec.is_waiting()) exec.resume(ms * 1'000'000);
    return exec.answer();
  }

  Budget budget{.instructions = 10'000'000, .memory = 32 << 20, .largest_value = 1 << 20};
  ScriptRegistry scripts;
  LuaObject object;
};

int64_t ms_at(std::chrono::year_month_day day, int hour = 0) {
  return (std::chrono::sys_days(day).time_since_epoch() + std::chrono::hours(hour)) /
         std::chrono::milliseconds(1);
}

TEST_F(BuiltInTypes, AQuotaRenewsAtTheStartOfItsPeriod) {
  using namespace std::chrono_literals;
  const auto check = [this](const std::string& period, int64_t made, int64_t renewed) {
    EXPECT_EQ(call_at(made, "quota:new:q:1:" + period), "CREATED");
    EXPECT_EQ(call_at(made, "quota:addandcheck:q"), "QUOTA_OK");
    EXPECT_EQ(call_at(renewed - 1, "quota:addandcheck:q"), "QUOTA_EXCEEDED") << period << made;
    EXPECT_EQ(call_at(renewed, "quota:addandcheck:q"), "QUOTA_OK") << period << made;
    EXPECT_EQ(call_at(renewed, "quota:addandcheck:q"), "QUOTA_EXCEEDED");
  };
  check("hour", ms_at(2027y / 3 / 5, 23) + 1'800'000, ms_at(2027y / 3 / 6));
  check("day", ms_at(2027y / 3 / 5, 13), ms_at(2027y / 3 / 6));
  for (auto month = 2027y / 1; month < 2029y / 1; month += std::chrono::months(1)) {
    const int64_t next = ms_at((month + std::chrono::months(1)) / 1);
    check("month", ms_at(month / 1), next);
    check("month", next - 1000, next);
  }
}

TEST_F(BuiltInTypes, ARateLimitFillsAtItsRateAndExpiresOnceItIsFull) {
  constexpr int64_t kStart = 1'800'000'000'000;
  EXPECT_EQ(call_at(kStart, "ratelimit:take:r:2:10:10"), "ALLOWED");
  EXPECT_EQ(object.expiry, kStart / 1000 + 6);
  EXPECT_EQ(call_at(kStart + 250, "ratelimit:take:r:2:10"), "DENIED 250");
  EXPECT_EQ(call_at(kStart + 500, "ratelimit:take:r:2:10"), "ALLOWED");
  // From a node whose clock is behind.
  EXPECT_EQ(call_at(kStart - 500, "ratelimit:take:r:2:10"), "DENIED 1500");
  EXPECT_EQ(call_at(kStart + 60'000, "ratelimit:take:r:2:10:10"), "ALLOWED");
  EXPECT_EQ(call_at(kStart + 60'000, "ratelimit:take:r:2:10"), "DENIED 500");
}

}  // namespace
}  // namespace scriptd
