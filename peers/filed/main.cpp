// skerry-filed: keeps objects and items as files in a folder.

#include <csignal>

#include "peers/filed/filed.hpp"
#include "peers/filed/manifest.hpp"
#include "xseg/os/open_files.hpp"
#include "xseg/run.hpp"

namespace filed {
namespace {

class Program : public xseg::Program {
 public:
  explicit Program(const xseg::Config& config)
      : settings_{.path = config.text("backing"),
                  .most_bytes = config.number("backing-size"),
                  .is_direct = config.has("direct-io"),
                  .sync = config.choice<Sync>("backing-sync"),
                  .tries_ring = config.text("io-engine") == "auto",
                  .items = {.largest_value = config.number("max-item-size"),
                            .never_evicts = config.has("disable-evictions"),
                            .hides_cas = config.has("disable-cas")}} {}

  void check(const xseg::PortSettings& port) override {
    if (!port.next.empty()) throw xseg::Error("filed ends a pipeline. Leave out --next.");
    // A quarter of what the process may have, since direct I/O opens each file twice.
    settings_.open_files = std::clamp<size_t>(xseg::allow_open_files() / 4 / port.threads, 1, 4096);
    std::signal(SIGXFSZ, SIG_IGN);  // A limit on the size of files then shows as a full store.
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    segment_ = &segment;
    marker_ = std::make_unique<LossMarker>(segment.directory(), port.name);
    Root::check_is_there(settings_.path, segment.directory());
    root_ = std::make_unique<Root>(settings_.path);
    if (port.takes_over) {
      root_->check_is_claimed(segment.directory());
    } else {
      root_->claim(segment.directory());
      store_ = std::make_unique<Store>(*root_, settings_, segment, *marker_);
    }
    return {.kind = "filed",
            .lane_choice = xseg::LaneChoice::kByKey,
            .partitions = xseg::limits::kPartitions,
            .traits = xseg::kHoldsState | xseg::kEndsRoute,
            .counters = {kCounters.begin(), kCounters.end()}};
  }

  void acquire() override {
    if (store_) return;
    root_->inherit();
    marker_->clear();  // A take-over is how an operator accepts a loss.
    store_ = std::make_unique<Store>(*root_, settings_, *segment_, *marker_);
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    return std::make_unique<Filed>(*store_, thread);
  }

  void close() override { store_->close(); }

 private:
  Settings settings_;
  const xseg::Segment* segment_ = nullptr;
  std::unique_ptr<Root> root_;
  std::unique_ptr<LossMarker> marker_;
  std::unique_ptr<Store> store_;
};

}  // namespace
}  // namespace filed

int main(int argc, char** argv) { return xseg::run<filed::Program>(filed::manifest(), argc, argv); }
