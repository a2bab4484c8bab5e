// skerry-frontend: speaks memcached's protocol to clients.

#include <CLI/App.hpp>

#include "peers/frontend/frontend.hpp"
#include "xseg/run.hpp"

namespace frontend {
namespace {

class Program : public xseg::Program {
 public:
  void add_flags(CLI::App& app) override {
    app.add_option("--listen-fd", settings_.listeners,
                   "An inherited server socket; repeat for more")
        ->required();
    net::add_max_connections_flag(app, settings_.max_connections);
    items::add_largest_value_flag(app, settings_.largest_value);
  }

  void check(const xseg::PortSettings& settings) const override {
    if (settings.next.empty()) throw xseg::Error("the frontend holds no items. Give it a --next.");
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& settings) override {
    shared_.emplace(settings_, settings.threads, segment.now());
    return {.kind = "frontend",
            .counters = {kCounterNames.begin(), kCounterNames.end()},
            .largest_value = settings_.largest_value};
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    return std::make_unique<Frontend>(*shared_, thread);
  }

 private:
  Settings settings_;
  std::optional<Shared> shared_;
};

}  // namespace
}  // namespace frontend

int main(int argc, char** argv) {
  frontend::Program program;
  return xseg::run(program, argc, argv);
}
