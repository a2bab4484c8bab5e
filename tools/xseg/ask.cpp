#include "tools/xseg/ask.hpp"

#include <fmt/format.h>

#include "peers/common/terminal/text.hpp"
#include "tools/xseg/commands.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/client.hpp"
#include "xseg/tables.hpp"

namespace xseg_tool {

Json ask_port(const xseg::Segment& segment, const std::string& port, std::string_view topic,
              std::chrono::microseconds timeout, uint16_t link) {
  const xseg::PortState state = state_of(segment, xseg::port_named(segment.control(), port));
  if (state != xseg::PortState::kServing) {
    throw xseg::Error(
        fmt::format("{} is {}, so it cannot answer", xseg::quoted(port), name_of(state)));
  }
  {
    // A stopped process may hold this lock, and xseg::Client would wait for it without a timeout.
    const xseg::TableLock probe(segment, timeout);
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
  // The value of a failed reply is the peer's own explanation.
  if (!reply.value.empty()) throw xseg::Error(terminal::printable(reply.value));
  throw xseg::Error(fmt::format("{} has no answer to {}: {}", xseg::quoted(port),
                                xseg::quoted(topic), name_of(reply.status)));
}

void ask(const Config& config) {
  const std::string port = config.text("PORT");
  const std::string topic = fmt::to_string(fmt::join(config.list("TOPIC"), " "));
  const Json answer = ask_port(segment_of(config), port, topic, config.duration("timeout"),
                               config.number<uint16_t>("link"));
  print_result(config, {{"port", port}, {"topic", topic}, {"answer", answer}}, text_of(answer, 0));
}

}  // namespace xseg_tool
