#include "peers/frontend/handover/predecessor.hpp"

#include "peers/frontend/handover/channel.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/tables.hpp"

namespace frontend::handover {
namespace {

// Longer than a Receiver takes to restore its socket after a failed take-over.
constexpr std::chrono::seconds kTimeout{4};

bool has_live_run(xseg::Control& control, const std::string& name) {
  const xseg::PortId port = xseg::find_port(control, name);
  return port != xseg::PortId::kNone && xseg::live_run_of(control, port) != xseg::RunId::kNone;
}

}  // namespace

std::optional<PredecessorState> ask_predecessor(const xseg::Segment& segment,
                                                const std::string& port) {
  if (!has_live_run(segment.control(), port)) return PredecessorState{};
  xseg::Fd socket;
  xseg::retry_for(kTimeout, [&] {
    socket = xseg::connect_for_packets(segment.directory(), file_of(port));
    return static_cast<bool>(socket);
  });
  Channel channel(std::move(socket));
  if (!channel.send_now({Message::Kind::kStateRequest})) return std::nullopt;

  std::vector<xseg::Fd> listeners;
  std::optional<PredecessorState> answer;
  xseg::retry_for(kTimeout, [&] {
    for (;;) {
      std::optional<Channel::Delivery> delivery;
      const xseg::Transfer transfer = channel.receive(delivery);
      if (transfer != xseg::Transfer::kDone) return transfer == xseg::Transfer::kEnded;
      if (!delivery) continue;
      if (delivery->message.kind == Message::Kind::kSettings) {
        answer = PredecessorState{std::move(listeners), std::move(delivery->message.changes)};
        return true;
      }
      if (delivery->passed) listeners.push_back(std::move(delivery->passed));
    }
  });
  return answer;
}

}  // namespace frontend::handover
