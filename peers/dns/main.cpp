// skerry-dns: tells clients where the nodes of a ring are.

#include "peers/dns/manifest.hpp"
#include "peers/dns/server.hpp"
#include "xseg/command_line.hpp"
#include "xseg/run.hpp"

namespace dns {
namespace {

class Program : public xseg::Program {
 public:
  explicit Program(const xseg::Config& config)
      : zone_(config.text("dns-name"), config.text("dns-ns"), config.number<uint32_t>("dns-ttl"),
              std::random_device()()),
        listeners_(config) {}

  void check(const xseg::PortSettings& port) override {
    if (port.next.empty())
      throw xseg::UsageError("skerry-dns needs a --next, which is a replicator");
  }

  void use_privileges(const xseg::PortSettings& /*port*/) override { listeners_.bind_ports(); }

  xseg::PortDescription open(xseg::Segment& /*segment*/,
                             const xseg::PortSettings& /*port*/) override {
    listeners_.listen();
    return {.kind = "dns",
            .traits = xseg::kOnlyAsks,
            .counters = {kCounters.begin(), kCounters.end()},
            .largest_value = kLargestDirectory,
            .request_timeout = std::chrono::seconds(1)};
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned /*thread*/) override {
    return std::make_unique<Server>(zone_, listeners_);
  }

 private:
  Zone zone_;
  net::ListenerSet listeners_;
};

}  // namespace
}  // namespace dns

int main(int argc, char** argv) { return xseg::run<dns::Program>(dns::manifest(), argc, argv); }
