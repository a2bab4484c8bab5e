// skerry-frontend: speaks memcached's protocols to clients.

#include <malloc.h>

#include "peers/frontend/frontend.hpp"
#include "xseg/log.hpp"
#include "xseg/run.hpp"

namespace frontend {
namespace {

class Program : public xseg::Program {
 public:
  void add_flags(CLI::App& app) override { settings_.add_flags(app); }

  void check(const xseg::PortSettings& port) override {
    if (port.next.empty()) throw xseg::Error("the frontend holds no items. Give it a --next.");
    settings_.settle();
    if (port.takes_over && !settings_.places.empty()) {
      throw xseg::Error("the frontend that has the port has its sockets too. Give a --listen-fd.");
    }
    credentials_ = std::make_unique<Credentials>(settings_);
    settings_.secret_files.close_all();
  }

  void use_privileges(const xseg::PortSettings& /*port*/) override {
    bound_ = net::bind_places(settings_.places);
    for (const auto& [listener, is_tls] : bound_)
      (is_tls ? settings_.tls_listeners : settings_.listeners).push_back(listener.fd());
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    // Large buffers get their own mappings, so freeing one gives its memory back to the system.
    ::mallopt(M_MMAP_THRESHOLD, 256 << 10);
    shared_ = std::make_unique<Shared>(settings_, *credentials_, port.threads, segment.now());
    return {.kind = "frontend",
            .traits = xseg::kNeedsNext,
            .counters = {kCounterNames.begin(), kCounterNames.end()},
            .largest_value = settings_.rules.largest_value,
            .request_timeout = settings_.request_timeout};
  }

  void acquire() override {
    for (const net::Bound& socket : bound_) socket.listener.open(net::kDefaultBacklog);
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    return std::make_unique<Frontend>(*shared_, thread);
  }

  // Each on its own, so that a bad certificate does not keep a revoked password alive.
  void reload() override {
    for (const auto step : {&Credentials::reload_tls, &Credentials::reload_passwords}) {
      try {
        (*credentials_.*step)();
      } catch (const xseg::Error& error) {
        xseg::log(xseg::Level::kWarning, std::string("not reloaded: ") + error.what());
      }
    }
  }

 private:
  Settings settings_;
  std::vector<net::Bound> bound_;
  std::unique_ptr<Credentials> credentials_;
  std::unique_ptr<Shared> shared_;
};

}  // namespace
}  // namespace frontend

int main(int argc, char** argv) {
  frontend::Program program;
  return xseg::run(program, argc, argv);
}
