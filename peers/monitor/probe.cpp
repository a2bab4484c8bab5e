#include "peers/monitor/probe.hpp"

#include <fmt/format.h>

#include "peers/common/links/topics.hpp"

namespace monitor {

std::optional<std::string> find_failed_port(const xseg::Segment& segment) {
  for (const xseg::PortReport& port : xseg::report_ports(segment)) {
    if (port.is_supervised && has_failed(port))
      return fmt::format("{} is {}", port.name, name_of(port.state));
  }
  return std::nullopt;
}

xseg::Xjob<ProbeResult> probe(xseg::Loop& loop) {
  using xseg::Status;
  ProbeResult probed;
  xseg::Command command{.op = xseg::Op::kPing, .link = links::kNowhere};
  const xseg::Result pong = co_await loop.calls().ask(command);
  const std::optional<std::string> failed_port = find_failed_port(loop.binding().segment());
  probed.unready = probed.unhealthy = failed_port;
  if (pong.status != Status::kOk) {
    probed.unready = probed.unhealthy =
        fmt::format("a request through the pipeline failed: {}{}", name_of(pong.status),
                    failed_port ? "; " + *failed_port : "");
  } else if (!failed_port) {
    command = {.op = xseg::Op::kControl, .key = xseg::kReadyTopic, .length = 1024};
    const xseg::Result ready = co_await loop.calls().ask(command);
    if (ready.status != Status::kOk && ready.status != Status::kNoRoute)
      probed.unready = ready.value.empty() ? name_of(ready.status) : ready.value;
  }
  co_return probed;
}

}  // namespace monitor
