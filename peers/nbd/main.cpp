// skerry-nbd: exports volumes by the NBD protocol.

#include "peers/common/net/listener_set.hpp"
#include "peers/common/storage/settings.hpp"
#include "peers/nbd/manifest.hpp"
#include "peers/nbd/server.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/run.hpp"

namespace nbd {
namespace {

// The port that nbd's requests will go to. A restarted port keeps its route, whatever --next says.
std::string target_of(const xseg::Segment& segment, const xseg::PortSettings& port) {
  if (!port.is_supervised && !port.takes_over) return port.next;
  for (const xseg::PortReport& report : xseg::report_ports(segment))
    if (report.name == port.name && report.next) return *report.next;
  return port.next;
}

class Program : public xseg::Program {
 public:
  explicit Program(const xseg::Config& config) : listeners_(config) {
    shared_.volumes = Volume::parse(config.list("volume"), config.number("object-size"));
  }

  void check(const xseg::PortSettings& port) override {
    if (port.next.empty()) throw xseg::Error("nbd holds no data. Give it a --next.");
  }

  void use_privileges(const xseg::PortSettings& /*port*/) override { listeners_.bind_ports(); }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    listeners_.bind_paths();
    xseg::Client store(segment.directory().name(),
                       {.target = target_of(segment, port), .only_asks = true});
    for (const Volume& volume : shared_.volumes) volume.create_or_check_record(store);
    // A disk waits for its store however long that takes, so there is no timeout.
    return {.kind = "nbd",
            .traits = xseg::kNeedsNext,
            .counters = {kCounters.begin(), kCounters.end()},
            .largest_value = storage::kBytesInFlight};
  }

  void acquire() override {
    listeners_.listen();
    shared_.listeners = listeners_.fds();
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned /*thread*/) override {
    return std::make_unique<Server>(shared_);
  }

 private:
  net::ListenerSet listeners_;
  SharedState shared_;
};

}  // namespace
}  // namespace nbd

int main(int argc, char** argv) { return xseg::run<nbd::Program>(nbd::manifest(), argc, argv); }
