#include "peers/monitor/probe.hpp"

#include <fmt/format.h>

#include "peers/common/items/topics.hpp"
#include "peers/common/links/topics.hpp"
#include "peers/common/ring/topics.hpp"
#include "xseg/admin/report.hpp"

namespace monitor {
namespace {

using xseg::Status;

// Asks the pipeline about a control topic. `command` holds the request until the reply comes. The
// result's value is valid until the job next waits.
xseg::Calls::Call ask(xseg::Loop& loop, xseg::Command& command, std::string_view topic) {
  command = {.op = xseg::Op::kControl, .key = topic, .length = 16 << 10};
  return loop.calls().ask(command);
}

// Names a supervised peer that is dead or stalled. A ping passes only one thread of each peer on
// one route, and this covers the rest.
std::optional<std::string> find_failed_port(const xseg::Segment& segment) {
  using xseg::PortState;
  for (const xseg::PortReport& port : xseg::report_ports(segment)) {
    if (port.is_supervised && (port.state == PortState::kDead || port.state == PortState::kStalled))
      return fmt::format("{} is {}", port.name, name_of(port.state));
  }
  return std::nullopt;
}

}  // namespace

xseg::Xjob<ProbeResult> probe(xseg::Loop& loop, bool is_detailed) {
  ProbeResult probed;
  xseg::Command command{.op = xseg::Op::kPing, .link = links::kNowhere};
  const xseg::Result pong = co_await loop.calls().ask(command);
  const std::optional<std::string> failed_port = find_failed_port(loop.binding().segment());
  probed.unready = probed.unhealthy = failed_port;
  if (pong.status != Status::kOk) {
    probed.unready = probed.unhealthy =
        fmt::format("a request through the pipeline failed: {}{}", name_of(pong.status),
                    failed_port ? "; " + *failed_port : "");
    co_return probed;
  }
  if (!failed_port) {
    const xseg::Result ready = co_await ask(loop, command, xseg::kReadyTopic);
    if (ready.status != Status::kOk && ready.status != Status::kNoRoute)
      probed.unready = ready.value.empty() ? name_of(ready.status) : ready.value;
  }
  if (!is_detailed) co_return probed;
  const xseg::Result hot_keys = co_await ask(loop, command, items::kHotKeysTopic);
  if (hot_keys.status == Status::kOk) probed.hot_keys = hot_keys.value;
  const xseg::Result map = co_await ask(loop, command, ring::kMapTopic);
  if (map.status == Status::kOk) probed.ring = map.value;
  co_return probed;
}

}  // namespace monitor
