// skerry-monitor: serves metrics, health checks and a status page by HTTP.

#include "peers/common/net/listener_set.hpp"
#include "peers/monitor/manifest.hpp"
#include "peers/monitor/monitor.hpp"
#include "xseg/command_line.hpp"
#include "xseg/run.hpp"

namespace monitor {
namespace {

class Program : public xseg::Program {
 public:
  explicit Program(const xseg::Config& config)
      : shows_keys_to_all_(config.has("http-keys")), listeners_(config) {}

  void check(const xseg::PortSettings& port) override {
    if (port.next.empty())
      throw xseg::UsageError("skerry-monitor needs a --next, such as the frontend");
  }

  void use_privileges(const xseg::PortSettings& /*port*/) override { listeners_.bind_ports(); }

  xseg::PortDescription open(xseg::Segment& /*segment*/,
                             const xseg::PortSettings& /*port*/) override {
    listeners_.listen();
    return {.kind = "monitor",
            .traits = xseg::kOnlyAsks,
            .counters = {kCounters.begin(), kCounters.end()},
            .largest_value = kLargestReply,
            .request_timeout = kProbeTimeout};
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned /*thread*/) override {
    return std::make_unique<Monitor>(listeners_.fds(), shows_keys_to_all_);
  }

 private:
  bool shows_keys_to_all_;
  net::ListenerSet listeners_;
};

}  // namespace
}  // namespace monitor

int main(int argc, char** argv) {
  return xseg::run<monitor::Program>(monitor::manifest(), argc, argv);
}
