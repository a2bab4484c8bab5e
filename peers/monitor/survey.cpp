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

void Survey::refresh(xseg::Loop& loop, int64_t since_ns) {
  const auto is_due = [&](const State& each) {
    return !each.is_asking && each.tried_ns < since_ns;
  };
  if (std::ranges::none_of(topics_, is_due)) return;
  const std::vector<xseg::PortReport> route = ports_on_route(loop.binding());
  for (size_t index = 0; index < topics_.size(); ++index) {
    if (is_due(topics_[index])) loop.spawn(ask(loop, index, route));
  }
}

bool Survey::covers(int64_t since_ns) const {
  return std::ranges::all_of(topics_, [&](const State& each) { return each.tried_ns >= since_ns; });
}

void Survey::follow_changes(xseg::Loop& loop) {
  const std::vector<xseg::PortReport> route = ports_on_route(loop.binding());
  for (const Topic topic : {Topic::kRing, Topic::kProxy, Topic::kReserves}) {
    const auto index = static_cast<size_t>(topic);
    const State& state = topics_[index];
    const bool has_reserves = topic == Topic::kReserves && !state.answer.text.empty();
    if (!state.is_asking && (has_reserves || state.signs != signs_of(kQuestions[index], route)))
      loop.spawn(ask(loop, index, route));
  }
}

// `route` is valid only until the job waits.
xseg::Xjob<> Survey::ask(xseg::Loop& loop, size_t topic, std::span<const xseg::PortReport> route) {
  using xseg::Status;
  State& state = topics_[topic];
  const int64_t start_ns = loop.now_ns();
  if (std::ranges::none_of(route, has_failed)) {
    std::vector<uint64_t> signs = signs_of(kQuestions[topic], route);
    const xseg::Command command{.op = xseg::Op::kControl,
                                .key = kQuestions[topic].topic,
                                .length = 16 << 10,
                                .link = kQuestions[topic].link};
    state.is_asking = true;
    const xseg::Result result = co_await loop.calls().ask(command);
    state.is_asking = false;
    if (result.status == Status::kOk || result.status == Status::kNoRoute) {
      state.answer = {std::string(result.status == Status::kOk ? result.value : ""), loop.now_ns()};
      state.signs = std::move(signs);
    }
  }
  state.tried_ns = start_ns;
  loop.wake();
}

}  // namespace monitor
