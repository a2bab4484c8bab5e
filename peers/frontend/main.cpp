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
    credentials_ = std::make_unique<Credentials>(settings_);
    settings_.secret_files.close_all();
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    if (settings_.listeners.empty() && settings_.tls_listeners.empty()) {
      throw xseg::Error("the frontend has nothing to listen on. Give it a --listen-fd.");
    }
    // Large buffers get their own mappings, so freeing one gives its memory back to the system.
    ::mallopt(M_MMAP_THRESHOLD, 256 << 10);
    shared_ = std::make_unique<Shared>(settings_, *credentials_, port.threads, segment.now());
    return {.kind = "frontend",
            .traits = xseg::kNeedsNext,
            .counters = {kCounterNames.begin(), kCounterNames.end()},
            .largest_value = settings_.rules.largest_value,
            .request_timeout = settings_.request_timeout};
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
  std::unique_ptr<Credentials> credentials_;
  std::unique_ptr<Shared> shared_;
};

}  // namespace
}  // namespace frontend

int main(int argc, char** argv) {
  frontend::Program program;
  return xseg::run(program, argc, argv);
}
