// skerry-monitor: serves metrics, health checks and a status page by HTTP.

#include "peers/common/net/places.hpp"
#include "peers/monitor/monitor.hpp"
#include "xseg/command_line.hpp"
#include "xseg/run.hpp"

namespace monitor {
namespace {

class Program : public xseg::Program {
 public:
  void add_flags(CLI::App& app) override {
    xseg::set_description(
        app, "Serves metrics, health checks and a status page for the pipeline at --next.");
    xseg::add_text(app, "--http", place_, "Where to serve them (default 127.0.0.1:9150)")
        .takes("HOST[:PORT]");
    xseg::add_repeated(app, "--listen-fd", sockets_, "A socket that is bound already")
        .excludes("--http");
    xseg::add_switch(app, "--http-keys", shows_keys_to_all_,
                     "Show hot keys to clients beyond loopback too");
  }

  void check(const xseg::PortSettings& port) override {
    if (port.threads != 1) throw xseg::UsageError("skerry-monitor has one thread. Leave out -t.");
    if (port.next.empty())
      throw xseg::UsageError("skerry-monitor needs a --next, such as the frontend");
    if (sockets_.empty())
      addresses_ = net::Address::resolve(net::on_loopback_if_port(place_), net::kHttpPort);
  }

  void use_privileges(const xseg::PortSettings& /*port*/) override {
    listeners_ = net::Listener::bind(addresses_, {}, "--http");
  }

  xseg::PortDescription open(xseg::Segment& /*segment*/,
                             const xseg::PortSettings& /*port*/) override {
    for (const net::Listener& listener : listeners_) {
      listener.open(net::kDefaultBacklog);
      sockets_.push_back(listener.fd());
    }
    return {.kind = "monitor",
            .traits = xseg::kOnlyAsks,
            .counters = {kCounters.begin(), kCounters.end()},
            .largest_value = kLargestAnswer,
            .request_timeout = kPatience};
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned /*thread*/) override {
    return std::make_unique<Monitor>(sockets_, shows_keys_to_all_);
  }

 private:
  std::string place_ = net::kLoopback;
  bool shows_keys_to_all_ = false;
  std::vector<net::Address> addresses_;
  std::vector<net::Listener> listeners_;
  std::vector<int> sockets_;
};

}  // namespace
}  // namespace monitor

int main(int argc, char** argv) {
  monitor::Program program;
  return xseg::run(program, argc, argv);
}
