#include "peers/frontend/handover/inheritance.hpp"

#include "peers/frontend/handover/channel.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/tables.hpp"

namespace frontend::handover {
namespace {

// Longer than a receiver takes to put its socket back.
constexpr std::chrono::seconds kPatience{4};

bool has_live_run(xseg::Control& control, const std::string& name) {
  const xseg::PortId port = xseg::find_port(control, name);
  return port != xseg::PortId::kNone && xseg::live_run_of(control, port) != xseg::RunId::kNone;
}

}  // namespace

std::optional<Inheritance> ask_predecessor(const xseg::Segment& segment, const std::string& port) {
  if (!has_live_run(segment.control(), port)) return Inheritance{};
  xseg::Fd socket;
  xseg::retry_for(kPatience, [&] {
    socket = xseg::connect_for_packets(segment.directory(), file_of(port));
    return static_cast<bool>(socket);
  });
  Channel channel(std::move(socket));
  channel.post(Inquiry{});
  if (!channel.send_all()) return std::nullopt;

  std::vector<xseg::Fd> listeners;
  std::optional<Inheritance> answer;
  xseg::retry_for(kPatience, [&] {
    for (;;) {
      std::optional<Channel::Delivery> delivery;
      const xseg::Transfer transfer = channel.receive(delivery);
      if (transfer != xseg::Transfer::kDone) return transfer == xseg::Transfer::kEnded;
      if (!delivery) continue;
      if (auto* const changes = std::get_if<Changes>(&delivery->message)) {
        answer = Inheritance{std::move(listeners), std::move(*changes)};
        return true;
      }
      if (delivery->passed) listeners.push_back(std::move(delivery->passed));
    }
  });
  return answer;
}

}  // namespace frontend::handover
