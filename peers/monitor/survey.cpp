#include "peers/monitor/survey.hpp"

#include <fmt/format.h>

#include "peers/common/items/topics.hpp"
#include "peers/common/links/topics.hpp"
#include "peers/common/ring/topics.hpp"
#include "xseg/admin/report.hpp"

namespace monitor {
namespace {

using xseg::Op;
using xseg::Status;

struct Said {
  Status status = Status::kPending;
  std::string text;
};

xseg::Xjob<Said> ask(xseg::Calls& calls, std::string_view topic) {
  const xseg::Command question{.op = Op::kControl, .key = topic, .length = 16 << 10};
  const xseg::Result result = co_await calls.ask(question);
  co_return Said{result.status, std::string(result.value)};
}

std::string text_if_ok(Said said) { return said.status == Status::kOk ? std::move(said.text) : ""; }

// A ping meets one thread of each peer on one route. This covers the others.
std::optional<std::string> port_in_trouble(const xseg::Segment& segment) {
  for (const xseg::PortReport& port : xseg::report_ports(segment)) {
    const bool is_out =
        port.state == xseg::PortState::kDead || port.state == xseg::PortState::kStalled;
    if (is_out && port.is_supervised)
      return fmt::format("{} is {}", port.name, name_of(port.state));
  }
  return std::nullopt;
}

std::optional<std::string> complaint_of(Status ping, const xseg::Segment& segment) {
  std::optional<std::string> trouble = port_in_trouble(segment);
  if (ping == Status::kOk) return trouble;
  return fmt::format("a request through the pipeline failed: {}{}", name_of(ping),
                     trouble ? "; " + *trouble : "");
}

std::optional<std::string> objection_in(Said said) {
  if (said.status == Status::kOk || said.status == Status::kNoRoute) return std::nullopt;
  return said.text.empty() ? std::string(name_of(said.status)) : std::move(said.text);
}

}  // namespace

xseg::Xjob<Findings> survey(xseg::Calls& calls, const xseg::Segment& segment, bool is_detailed) {
  Findings findings;
  const xseg::Command ping{.op = Op::kPing, .link = links::kNowhere};
  const xseg::Result pong = co_await calls.ask(ping);
  findings.unready = findings.unhealthy = complaint_of(pong.status, segment);
  if (pong.status != Status::kOk) co_return findings;
  if (!findings.unready) findings.unready = objection_in(co_await ask(calls, xseg::kReadyTopic));
  if (!is_detailed) co_return findings;
  findings.hot_keys = text_if_ok(co_await ask(calls, items::kHotKeysTopic));
  findings.ring = text_if_ok(co_await ask(calls, ring::kMapTopic));
  co_return findings;
}

}  // namespace monitor
