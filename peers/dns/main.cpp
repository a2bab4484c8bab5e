// skerry-dns: tells clients where the nodes of a ring are.

#include "peers/common/net/places.hpp"
#include "peers/dns/server.hpp"
#include "xseg/command_line.hpp"
#include "xseg/run.hpp"

namespace dns {
namespace {

class Program : public xseg::Program {
 public:
  void add_flags(CLI::App& app) override {
    xseg::set_description(app,
                          "An authoritative DNS server for the ring of the replicator at --next.");
    xseg::add_text(app, "--dns", place_, "Where to answer, by UDP and TCP (default 127.0.0.1:53)")
        .takes("HOST[:PORT]");
    xseg::add_repeated(app, "--udp-fd", sockets_.udp, "A socket that is bound already")
        .excludes("--dns");
    xseg::add_repeated(app, "--listen-fd", sockets_.tcp, "The same for TCP").excludes("--dns");
    xseg::add_text(app, "--dns-name", name_, "The ring's domain name").required();
    xseg::add_text(app, "--dns-ns", name_servers_,
                   "The name servers that it is delegated to (default ns.NAME)")
        .takes("NAME[,...]");
    xseg::add_number(app, "--dns-ttl", ttl_, 0, 86400,
                     "Seconds for which an answer may be kept (default 2)");
  }

  void check(const xseg::PortSettings& port) override {
    if (port.threads != 1) throw xseg::UsageError("skerry-dns has one thread. Leave out -t.");
    if (port.next.empty())
      throw xseg::UsageError("skerry-dns needs a --next, which is a replicator");
    zone_.emplace(name_, name_servers_, ttl_, std::random_device()());
    if (sockets_.udp.empty())
      addresses_ = net::Address::resolve(net::on_loopback_if_port(place_), net::kDnsPort);
  }

  void use_privileges(const xseg::PortSettings& /*port*/) override {
    udp_ = net::Listener::bind_datagrams(addresses_, "--dns");
    tcp_ = net::Listener::bind(addresses_, {}, "--dns");
  }

  xseg::PortDescription open(xseg::Segment& /*segment*/,
                             const xseg::PortSettings& /*port*/) override {
    for (const net::Listener& socket : udp_) sockets_.udp.push_back(socket.fd());
    for (const net::Listener& socket : tcp_) {
      socket.open(net::kDefaultBacklog);
      sockets_.tcp.push_back(socket.fd());
    }
    return {.kind = "dns",
            .traits = xseg::kOnlyAsks,
            .counters = {kCounters.begin(), kCounters.end()},
            .largest_value = kLargestDirectory,
            .request_timeout = std::chrono::seconds(1)};
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned /*thread*/) override {
    return std::make_unique<Server>(*zone_, sockets_);
  }

 private:
  std::string place_ = net::kLoopback;
  std::string name_;
  std::string name_servers_;
  uint32_t ttl_ = 2;
  std::optional<Zone> zone_;
  std::vector<net::Address> addresses_;
  std::vector<net::Listener> udp_;
  std::vector<net::Listener> tcp_;
  Sockets sockets_;
};

}  // namespace
}  // namespace dns

int main(int argc, char** argv) {
  dns::Program program;
  return xseg::run(program, argc, argv);
}
