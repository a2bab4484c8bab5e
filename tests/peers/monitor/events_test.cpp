#include "peers/monitor/events.hpp"

#include <fmt/format.h>
#include <gmock/gmock.h>

namespace monitor {
namespace {

// Returns a map in which nodes 1, 2 and so on have these states. An empty state leaves one out.
std::string map_with(const std::vector<std::string>& states, const std::string& left = "") {
  std::vector<std::string> nodes;
  for (size_t i = 0; i < states.size(); ++i) {
    if (!states[i].empty())
      nodes.push_back(fmt::format(R"({{"id":"{}","address":"a","state":"{}"}})", i + 1, states[i]));
  }
  return fmt::format(R"({{"nodes":[{}],"left":[{}]}})", fmt::join(nodes, ","), left);
}

std::vector<std::string> lines_of(const EventLog& log) {
  std::vector<std::string> lines;
  for (const Event& event : log.events())
    lines.push_back(fmt::format("{} {}{}", event.time_ms, event.text, event.is_trouble ? "!" : ""));
  return lines;
}

TEST(EventLog, EachChangeOfANodeIsOneEvent) {
  EventLog log;
  log.observe_ring(map_with({"serving", "serving", "serving"}), 1);
  log.observe_ring(map_with({"serving", "unreachable", "serving", "serving"}), 2);
  log.observe_ring(map_with({"serving", "unreachable", "serving", "leaving"}), 3);
  log.observe_ring(map_with({"serving", "serving", "serving"}), 4);
  log.observe_ring(map_with({"serving"}, R"("3")"), 5);
  EXPECT_THAT(lines_of(log),
              testing::ElementsAre("2 node 2 at a is unreachable!", "2 node 4 at a has joined",
                                   "4 node 4 at a has left", "4 node 2 at a is back",
                                   "5 node 2 at a is lost!", "5 node 3 at a has left"));
}

TEST(EventLog, AMalformedAnswerLosesNoNode) {
  EventLog log;
  log.observe_ring(map_with({"serving"}), 1);
  for (const char* const answer : {"", "[", "7", "{}", R"({"nodes":3,"servers":{}})"}) {
    log.observe_ring(answer, 2);
    log.observe_servers(answer, 2);
  }
  log.observe_servers(R"({"servers":[1,null,{"address":2}]})", 3);
  EXPECT_THAT(lines_of(log), testing::IsEmpty());
}

TEST(EventLog, ItKeepsTheLatest) {
  EventLog log;
  for (int64_t time = 0; time <= 200; ++time) {
    log.observe_servers(
        fmt::format(R"({{"servers":[{{"address":"a","state":"{}"}}]}})", time % 2 ? "up" : "down"),
        time);
  }
  EXPECT_EQ(log.events().size(), EventLog::kLength);
  EXPECT_EQ(lines_of(log).back(), "200 the server a is down!");
}

}  // namespace
}  // namespace monitor
