#include "peers/monitor/survey.hpp"

#include "peers/common/items/topics.hpp"
#include "peers/common/links/topics.hpp"
#include "peers/common/ring/topics.hpp"
#include "peers/monitor/probe.hpp"
#include "xseg/routes.hpp"

namespace monitor {
namespace {

struct Question {
  std::string_view topic;
  std::array<std::string_view, 3> counters{};  // Those that change when its answer does.
  uint16_t link = 0;
};

// By Topic. Reserves become metrics, so those of another host are not asked for.
constexpr auto kQuestions = std::to_array<Question>({
    {items::kHotKeysTopic},
    {ring::kMapTopic, {"list_version", "cells_without_master", "cells_short_of_copies"}},
    {items::kServersTopic, {"servers", "servers_down", "ejections"}},
    {items::kReservesTopic, {}, links::kNowhere},
});

std::vector<xseg::PortReport> ports_on_route(const xseg::Binding& binding) {
  const xseg::Routes routes(binding.control());
  std::vector<xseg::PortReport> ports = xseg::report_ports(binding.segment());
  std::erase_if(ports, [&](const xseg::PortReport& port) {
    return !routes.reaches(binding.record().port, port.id);
  });
  return ports;
}

// Any answer may change when a peer is replaced, or the route changes.
std::vector<uint64_t> signs_of(const Question& question, std::span<const xseg::PortReport> route) {
  std::vector<uint64_t> signs;
  for (const xseg::PortReport& port : route) {
    signs.insert(signs.end(), {raw(port.id), port.restarts});
    for (const xseg::CounterReport& counter : port.counters) {
      if (std::ranges::count(question.counters, counter.name) != 0) signs.push_back(counter.value);
    }
  }
  return signs;
}

}  // namespace

xseg::Xjob<> Survey::ask(xseg::Loop& loop, bool is_whole) {
  static_assert(kQuestions.size() == kTopics);
  const std::vector<xseg::PortReport> route = ports_on_route(loop.binding());
  if (std::ranges::any_of(route, has_failed)) co_return;
  std::vector<xseg::Xjob<>> jobs;
  for (size_t index = 0; index < kTopics; ++index) {
    const auto topic = static_cast<Topic>(index);
    std::vector<uint64_t> signs = signs_of(kQuestions[index], route);
    const bool has_reserves = topic == Topic::kReserves && !answers_[index].text.empty();
    if (is_whole || has_reserves || (topic != Topic::kTap && signs != signs_[index]))
      jobs.push_back(ask_for(loop, index, std::move(signs)));
  }
  for (xseg::Xjob<>& job : jobs) co_await job;
}

xseg::Xjob<> Survey::ask_for(xseg::Loop& loop, size_t topic, std::vector<uint64_t> signs) {
  using xseg::Status;
  const xseg::Command command{.op = xseg::Op::kControl,
                              .key = kQuestions[topic].topic,
                              .length = 16 << 10,
                              .link = kQuestions[topic].link};
  const xseg::Result result = co_await loop.calls().ask(command);
  if (result.status != Status::kOk && result.status != Status::kNoRoute) co_return;
  answers_[topic] = {std::string(result.status == Status::kOk ? result.value : ""), loop.now_ns()};
  signs_[topic] = std::move(signs);
}

}  // namespace monitor
