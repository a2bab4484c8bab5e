// skerry-filed: keeps objects and items as files in a folder.

#include <sys/resource.h>

#include <csignal>

#include "peers/common/storage/settings.hpp"
#include "peers/filed/filed.hpp"
#include "xseg/run.hpp"

namespace filed {
namespace {

// A quarter of what the process may have, since direct I/O opens each file twice.
size_t open_files_for_each_of(unsigned threads) {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  ::setrlimit(RLIMIT_NOFILE, &limit);
  return std::clamp<size_t>(limit.rlim_max / 4 / threads, 1, 4096);
}

class Program : public xseg::Program {
 public:
  void add_flags(CLI::App& app) override {
    xseg::add_text(app, "--backing", settings_.path, "The folder of the store").required();
    xseg::add_number(app, "--backing-size", settings_.most_bytes, 1 << 20,
                     storage::kLargestStoreBytes,
                     "The most that the store takes on its disk, such as 20g", true);
    xseg::add_choice(app, "--backing-sync", {"items", "all", "none"},
                     "Which changes are durable before their reply (default items)",
                     [this](size_t choice) { settings_.sync = static_cast<Sync>(choice); });
    xseg::add_switch(app, "--direct-io", settings_.is_direct,
                     "Keep objects out of the kernel's page cache");
    xseg::add_choice(app, "--io-engine", {"auto", "threads"},
                     "auto is io_uring where that is allowed (default auto)",
                     [this](size_t choice) { settings_.tries_ring = choice == 0; });
    items::add_largest_value_flag(app, settings_.items.largest_value);
    xseg::add_switch(app, "--disable-evictions", settings_.items.never_evicts,
                     "Refuse an item that does not fit in --backing-size");
    xseg::add_switch(app, "--disable-cas", settings_.items.hides_cas, "Show every CAS as zero");
  }

  void check(const xseg::PortSettings& port) override {
    if (!port.next.empty()) throw xseg::Error("filed ends a pipeline. Leave out --next.");
    settings_.open_files = open_files_for_each_of(port.threads);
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

int main(int argc, char** argv) {
  filed::Program program;
  return xseg::run(program, argc, argv);
}
