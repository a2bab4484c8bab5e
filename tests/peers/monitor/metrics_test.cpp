#include "peers/monitor/metrics.hpp"

#include <gmock/gmock.h>

#include "peers/common/latency/histograms.hpp"
#include "tests/xseg/test_segment.hpp"
#include "xseg/binding.hpp"
#include "xseg/transport/endpoint.hpp"

namespace monitor {
namespace {

using testing::HasSubstr;

// Returns the metrics of a segment whose only peer declares this counter, and has counted `value`.
std::string metrics_with(const xseg::CounterInfo& counter, uint64_t value = 0) {
  const xseg::Segment segment = xseg::make_test_segment();
  xseg::Binding binding(segment, {.name = "own"}, {.kind = "My-peer", .counters = {counter}});
  xseg::Endpoint(binding, 0).counters().set(0, value);
  return metrics_of(segment, {});
}

TEST(Metrics, HelpHasWhatThePeerDeclared) {
  EXPECT_THAT(metrics_with({"hits", "gets", "Gets that hit."}, 7),
              HasSubstr("# HELP skerry_my_peer_hits_total Gets that hit. Unit: gets.\n"
                        "# TYPE skerry_my_peer_hits_total counter\n"
                        "skerry_my_peer_hits_total{port=\"own\"} 7\n"));
  EXPECT_THAT(metrics_with({"hits", "", "Gets that hit."}), HasSubstr("_total Gets that hit.\n"));
  EXPECT_THAT(metrics_with({"hits"}), HasSubstr("_total The counter hits of a My-peer peer.\n"));
  EXPECT_THAT(metrics_with({"hits", "gets"}), HasSubstr(" peer. Unit: gets.\n"));
}

TEST(Metrics, NoHelpTextBreaksTheFormat) {
  EXPECT_THAT(metrics_with({"time", "µs", "One\ntwo \\ \xff."}),
              HasSubstr("_total One two \\\\ \uFFFD. Unit: µs.\n"));
}

TEST(Metrics, ACountKeepsAllItsDigitsAsFarAsADoubleHasThem) {
  EXPECT_THAT(metrics_with({"hits"}, (uint64_t{1} << 53) - 1), HasSubstr("} 9007199254740991\n"));
  EXPECT_THAT(metrics_with({"hits"}, 1'000'000'000'000'000), HasSubstr("} 1000000000000000\n"));
  EXPECT_THAT(metrics_with({"hits"}, UINT64_MAX), HasSubstr("} 1.844674407370955e+19\n"));
}

TEST(Metrics, AHistogramsBucketsAreCumulativeAndInSeconds) {
  const xseg::Segment segment = xseg::make_test_segment();
  const xseg::Binding binding(segment, {.name = "own"}, {.kind = "frontend"});
  const latency::File file(segment.directory(), "own", 2);
  const auto kind = static_cast<size_t>(latency::Kind::kDelete);
  file.row(0).add(kind, 250, 3);
  file.row(1).add(kind, 251, 1);
  file.row(1).add(kind, 19'998'999, 1);
  const std::string metrics = metrics_of(segment, {});
  const auto line = [](const std::string& part, const std::string& rest) {
    return HasSubstr("\nskerry_command_duration_seconds_" + part + R"({port="own",kind="delete")" +
                     rest + "\n");
  };
  EXPECT_THAT(metrics, line("bucket", R"(,le="0.0001"} 0)"));
  EXPECT_THAT(metrics, line("bucket", R"(,le="0.00025"} 3)"));
  EXPECT_THAT(metrics, line("bucket", R"(,le="10"} 4)"));
  EXPECT_THAT(metrics, line("bucket", R"(,le="+Inf"} 5)"));
  EXPECT_THAT(metrics, line("count", "} 5"));
  EXPECT_THAT(metrics, line("sum", "} 20"));
}

TEST(Metrics, EachReservedPrefixHasALabelOfItsOwnWhileTheAnswerIsRecent) {
  const xseg::Segment segment = xseg::make_test_segment();
  Answer answer{
      "a:items::reserved_bytes 1\na:items::items 7\n\"\\\xfe:reserved_bytes 2\n"
      "\"\\\xff:reserved_bytes 3\n\"\\%FF:reserved_bytes 4\n",
      segment.now_ns() + 60'000'000'000};
  for (const char* const line :
       {R"(items{prefix="a:items:"} 7)", R"(evictions_total{prefix="a:items:"} 0)",
        R"(reserved_bytes{prefix="\"\\%FE"} 2)", R"(reserved_bytes{prefix="\"\\%FF"} 3)",
        R"(reserved_bytes{prefix="\"\\%25FF"} 4)"}) {
    EXPECT_THAT(metrics_of(segment, answer), HasSubstr(std::string("\nskerry_prefix_") + line));
  }
  answer.time_ns = segment.now_ns() - 6'000'000'000;
  EXPECT_THAT(metrics_of(segment, answer), testing::Not(HasSubstr("skerry_prefix_")));
}

}  // namespace
}  // namespace monitor
