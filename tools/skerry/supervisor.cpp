#include "tools/skerry/supervisor.hpp"

#include "xseg/packet_socket.hpp"
#include "xseg/supervision.hpp"

namespace skerry {

using namespace std::chrono_literals;

Supervisor::Supervisor(xseg::Segment segment, std::vector<PeerPlan> peers, Signals& signals)
    : segment_(std::move(segment)),
      signals_(signals),
      listener_(xseg::listen_for_packets(segment_.directory(), xseg::kSupervisorSocket)) {
  for (PeerPlan& peer : peers) {
    if (!signals.stop_asked()) wards_.emplace_back(std::move(peer), segment_).start(signals);
  }
}

bool Supervisor::run() {
  while (!signals_.stop_asked()) {
    hear_tools();
    const bool reloads = signals_.take_reload();
    std::chrono::milliseconds pause = 1h;
    for (Ward& ward : wards_) {
      if (reloads) ward.signal(SIGHUP);
      pause = std::min(pause, ward.tend());
    }
    std::vector<int> sockets{listener_.get()};
    for (const xseg::Fd& tool : tools_) sockets.push_back(tool.get());
    signals_.wait(pause, sockets);
  }
  bool is_clean = true;
  for (; !wards_.empty(); wards_.pop_back()) is_clean &= wards_.back().stop(signals_);
  return is_clean;
}

void Supervisor::hear_tools() {
  while (xseg::Fd tool = xseg::accept_packets(listener_.get())) tools_.push_back(std::move(tool));
  tools_.remove_if([this](xseg::Fd& tool) {
    xseg::Packet request;
    const xseg::Transfer transfer = xseg::receive_packet(tool.get(), request);
    if (transfer == xseg::Transfer::kDone) act_on(request.bytes, std::move(tool));
    return transfer != xseg::Transfer::kLater;
  });
}

void Supervisor::act_on(const std::string& request, xseg::Fd asker) {
  const std::optional<std::string> port = xseg::port_to_restart(request);
  for (Ward& ward : wards_) {
    if (ward.port() == port) return ward.ask_for_upgrade(std::move(asker));
  }
  xseg::answer_refused(asker.get(), "skerry does not know the request " + xseg::quoted(request) +
                                        ". Use the xseg of its release.");
}

}  // namespace skerry
