#include "tools/xseg/ask.hpp"

#include <fmt/format.h>

#include "peers/common/terminal/text.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/client.hpp"
#include "xseg/tables.hpp"

namespace xseg_tool {

Json answer_of(const xseg::Segment& segment, const std::string& port, std::string_view topic,
               std::chrono::microseconds timeout, uint16_t link) {
  const xseg::PortState state = state_of(segment, xseg::port_named(segment.control(), port));
  if (state != xseg::PortState::kServing) {
    throw xseg::Error(
        fmt::format("{} is {}, so it cannot answer", xseg::quoted(port), name_of(state)));
  }
  {
    // A client waits for this lock without limit, and a process that is stopped may have it.
    const xseg::TableLock is_to_be_had(segment, timeout);
  }
  xseg::Client client(segment.directory().name(),
                      {.target = port, .timeout = timeout, .only_asks = true});
  const xseg::Client::Reply reply =
      client.call({.op = xseg::Op::kControl, .key = topic, .link = link});
  if (reply.ok()) return read_answer(reply.value);
  if (reply.status == xseg::Status::kNoRoute) {
    throw xseg::Error(fmt::format("neither {} nor a port after it knows the topic {}",
                                  xseg::quoted(port), xseg::quoted(topic)));
  }
  if (!reply.value.empty())
    throw xseg::Error(terminal::printable(reply.value));  // The peer says why.
  throw xseg::Error(fmt::format("{} has no answer to {}: {}", xseg::quoted(port),
                                xseg::quoted(topic), name_of(reply.status)));
}

}  // namespace xseg_tool
