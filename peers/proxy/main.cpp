// skerry-proxy: spreads and replicates items over memcached servers.

#include "peers/proxy/counters.hpp"
#include "peers/proxy/manifest.hpp"
#include "peers/proxy/proxy.hpp"
#include "peers/proxy/record/record_file.hpp"
#include "xseg/log.hpp"
#include "xseg/os/open_files.hpp"
#include "xseg/run.hpp"

namespace proxy {
namespace {

// A run's settings never change. To change them, a new run takes over the port.
class Program : public xseg::Program {
 public:
  explicit Program(const xseg::Config& config) : settings_(config) {}

  void check(const xseg::PortSettings& port) override {
    if (!port.next.empty()) throw xseg::UsageError("the proxy ends its route. Leave out --next.");
    // A take-over needs every host, so that a reload with a misspelt one leaves the old list in
    // use.
    settings_.load(port.takes_over);
    threads_ = port.threads;
    is_supervised_ = port.is_supervised;
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    segment_ = &segment;
    xseg::allow_open_files();  // Each thread has a connection to each backend.
    file_ = std::make_unique<RecordFile>(segment, port.name, settings_.record_bytes);
    return {
        .kind = "proxy",
        .lane_choice = xseg::LaneChoice::kByKey,
        .traits = xseg::kHoldsState | xseg::kEndsRoute | xseg::kReports | xseg::kWaitsForServers,
        .counters = {kCounters.begin(), kCounters.end()}};
  }

  void acquire() override {
    backends_ = std::make_unique<BackendSet>(settings_, file_->acquire(), threads_, *segment_);
    dumps_ = std::make_unique<DumpTable>(*backends_);
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    return std::make_unique<Proxy>(*backends_, *dumps_, thread, has_successor_);
  }

  void reload() override {
    if (is_supervised_) return;
    xseg::log(xseg::Level::kWarning, "to change the servers, start a proxy with --take-over");
  }

  void close() override {
    dumps_.reset();
    file_->close(has_successor_ || backends_->is_record_needed());
  }

 private:
  Settings settings_;
  unsigned threads_ = 1;
  bool is_supervised_ = false;
  const xseg::Segment* segment_ = nullptr;
  std::unique_ptr<RecordFile> file_;
  std::unique_ptr<BackendSet> backends_;
  std::unique_ptr<DumpTable> dumps_;
  std::atomic<bool> has_successor_{false};
};

}  // namespace
}  // namespace proxy

int main(int argc, char** argv) { return xseg::run<proxy::Program>(proxy::manifest(), argc, argv); }
