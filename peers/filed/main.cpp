// skerry-filed: keeps objects and items in a folder, or reads and writes the files of a flash tier.

#include <csignal>

#include "peers/filed/filed.hpp"
#include "peers/filed/flash/flash_program.hpp"
#include "peers/filed/manifest.hpp"
#include "xseg/os/open_files.hpp"
#include "xseg/run.hpp"

namespace filed {
namespace {

class Program : public xseg::Program {
 public:
  explicit Program(const xseg::Config& config) : settings_{config} {}

  void check(const xseg::PortSettings& port) override {
    if (!port.next.empty()) throw xseg::Error("filed ends a pipeline. Leave out --next.");
    // Objects get at most half of the process's descriptors, and direct I/O opens each file twice.
    settings_.open_files = std::clamp<size_t>(xseg::allow_open_files() / 4 / port.threads, 1, 4096);
    // A write past RLIMIT_FSIZE then fails, and is reported as a full store.
    std::signal(SIGXFSZ, SIG_IGN);
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    segment_ = &segment;
    marker_ = std::make_unique<LossMarker>(segment.directory(), port.name);
    root_ = std::make_unique<StoreFolder>(settings_.path, segment.directory());
    if (port.takes_over) {
      root_->check_is_claimed(segment.directory());
    } else {
      root_->claim(segment.directory());
      store_ = std::make_unique<Store>(*root_, settings_, segment, *marker_);
    }
    return {.kind = "filed",
            .lane_choice = xseg::LaneChoice::kByObject,
            .traits = xseg::kHoldsState | xseg::kEndsRoute,
            .counters = {kCounters.begin(), kCounters.end()}};
  }

  void acquire() override {
    if (store_) return;
    root_->take_over();
    marker_->look_again();
    // A take-over is how an operator accepts a loss.
    if (!settings_.config.has("reloading")) marker_->clear();
    store_ = std::make_unique<Store>(*root_, settings_, *segment_, *marker_);
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    return std::make_unique<Filed>(*store_, thread);
  }

  void close() override { store_->close(); }

 private:
  Settings settings_;
  const xseg::Segment* segment_ = nullptr;
  std::unique_ptr<StoreFolder> root_;
  std::unique_ptr<LossMarker> marker_;
  std::unique_ptr<Store> store_;
};

std::unique_ptr<xseg::Program> make_program(const xseg::Config& config) {
  if (config.has("ext_path")) return std::make_unique<FlashProgram>(config);
  if (!config.has("backing")) throw xseg::UsageError("give --backing, or -o ext_path");
  return std::make_unique<Program>(config);
}

}  // namespace
}  // namespace filed

int main(int argc, char** argv) {
  std::unique_ptr<xseg::Program> program;
  const auto make = [&](const xseg::Config& config) -> xseg::Program& {
    return *(program = filed::make_program(config));
  };
  return xseg::run(filed::manifest(), make, argc, argv);
}
