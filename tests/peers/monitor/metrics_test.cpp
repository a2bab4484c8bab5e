#include "peers/monitor/metrics.hpp"

#include <gmock/gmock.h>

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
  return metrics_of(segment);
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

}  // namespace
}  // namespace monitor
