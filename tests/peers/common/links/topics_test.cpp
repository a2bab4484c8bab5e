#include "peers/common/links/topics.hpp"

#include <gtest/gtest.h>

#include "xseg/os/error.hpp"

namespace links {
namespace {

TEST(LinkTopics, AreRecognizedAndParsedStrictly) {
  for (const char* const topic : {"stats", "scan 0", "linked", "", "reports"})
    EXPECT_FALSE(is_for_a_bridge(topic)) << topic;
  EXPECT_EQ(BridgeCommand::of("link open 7 [::1]:9").target, "[::1]:9");
  EXPECT_EQ(BridgeCommand::of("link close 40000").link, 40000);
  for (const char* const topic : {"link", "link open 7", "link open x h", "link open 7 h more",
                                  "link close", "link close 7 h", "link close 65536"}) {
    EXPECT_TRUE(is_for_a_bridge(topic));
    EXPECT_THROW(BridgeCommand::of(topic), xseg::Error) << topic;
  }
}

TEST(LinkTopics, ACommandSurvivesARoundTrip) {
  for (const char* const topic : {"link open 7 [::1]:9", "link close 40000", "links"})
    EXPECT_EQ(BridgeCommand::of(topic).topic(), topic);
}

TEST(LinkTopics, AReportSurvivesARoundTrip) {
  const std::string json = json_of(
      "a", "none",
      {{.number = 3, .was_dialed = true, .address = "b:1", .problem = "no", .was_refused = true},
       {.number = 32768,
        .name = "c",
        .in_flight = 2,
        .waiting = 5,
        .version = 1,
        .clock_gap = -4}});
  EXPECT_EQ(json_of("a", "none", reports_in(json).value()), json);
}

TEST(LinkTopics, AMalformedReportOrAnotherVersionIsRejected) {
  for (const char* const json : {"", "[]", R"({"links": []})", R"({"version": 2, "links": []})",
                                 R"({"version": 1, "links": [{"state": "up", "link": "x"}]})"}) {
    EXPECT_FALSE(reports_in(json)) << json;
  }
}

}  // namespace
}  // namespace links
