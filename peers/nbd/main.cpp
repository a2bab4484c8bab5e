// skerry-nbd: exports volumes by the NBD protocol.

#include <sys/stat.h>

#include "peers/common/net/places.hpp"
#include "peers/common/storage/nbd_place.hpp"
#include "peers/common/storage/settings.hpp"
#include "peers/nbd/server.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/run.hpp"

namespace nbd {
namespace {

// A port that is restarted keeps its route, whatever --next says.
std::string target_of(const xseg::Segment& segment, const xseg::PortSettings& port) {
  for (const xseg::PortReport& report : xseg::report_ports(segment)) {
    const bool keeps_route = port.is_supervised || port.takes_over;
    if (report.name == port.name && keeps_route && report.next) return *report.next;
  }
  return port.next;
}

class Program : public xseg::Program {
 public:
  void add_flags(CLI::App& app) override {
    xseg::add_repeated(app, "--volume", volumes_, "A volume to export; the first is the default")
        .takes("NAME:SIZE")
        .required();
    storage::add_object_size_flag(app, object_bytes_);
    xseg::add_text(app, "--listen", place_text_,
                   "HOST[:PORT], or the path of a Unix socket (default 127.0.0.1:10809)");
    xseg::add_repeated(app, "--listen-fd", shared_.listeners, "A socket that is bound already")
        .excludes("--listen");
    xseg::add_switch(app, "--insecure", is_insecure_, "Allow an address other than loopback");
  }

  void check(const xseg::PortSettings& port) override {
    if (port.next.empty()) throw xseg::Error("nbd holds no data. Give it a --next.");
    shared_.volumes = Volume::parse(volumes_, object_bytes_);
    if (shared_.listeners.empty()) place_.emplace("--listen", place_text_, is_insecure_);
  }

  void use_privileges(const xseg::PortSettings& /*port*/) override {
    if (place_ && !place_->is_path()) bound_ = place_->bind(0);
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    if (place_ && place_->is_path()) bound_ = place_->bind(S_IRWXU);
    xseg::Client store(segment.directory().name(),
                       {.target = target_of(segment, port), .only_asks = true});
    for (const Volume& volume : shared_.volumes) volume.settle(store);
    // A disk waits for its store however long that takes, so there is no timeout.
    return {.kind = "nbd",
            .traits = xseg::kNeedsNext,
            .counters = {kCounters.begin(), kCounters.end()},
            .largest_value = storage::kBytesInFlight};
  }

  void acquire() override {
    for (const net::Listener& listener : bound_) {
      listener.open(net::kDefaultBacklog);
      shared_.listeners.push_back(listener.fd());
    }
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned /*thread*/) override {
    return std::make_unique<Server>(shared_);
  }

 private:
  std::vector<std::string> volumes_;
  uint64_t object_bytes_ = storage::kDefaultObjectBytes;
  std::string place_text_ = net::kLoopback;
  bool is_insecure_ = false;
  std::optional<storage::NbdPlace> place_;
  std::vector<net::Listener> bound_;
  Shared shared_;
};

}  // namespace
}  // namespace nbd

int main(int argc, char** argv) {
  nbd::Program program;
  return xseg::run(program, argc, argv);
}
