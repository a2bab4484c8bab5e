// skerry-tap: passes requests on, and reports the hottest keys, prefixes and clients.
//
// This is a small peer to copy. manifest.hpp declares its flags, this file holds what its threads
// share, and tap.cpp is what each thread does with a request. The other files count and report.

#include <condition_variable>
#include <cstdio>
#include <thread>

#include "peers/tap/manifest.hpp"
#include "peers/tap/tap.hpp"
#include "xseg/run.hpp"

namespace tap {
namespace {

// xseg::run constructs this from the flags, and calls its methods in the order below.
class Program : public xseg::Program {
 public:
  explicit Program(xseg::Config config) : config_(std::move(config)) {}

  // Describes the port: it needs a next port, answers `xseg report`, and has these counters.
  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    recorder_.emplace(port.threads, Traffic{delimiter_, segment.control().hash_seed}, top_);
    xseg::PortDescription description{.kind = "tap", .traits = xseg::kNeedsNext | xseg::kReports};
    for (const CountField& field : kCountFields)
      description.counters.emplace_back(field.name, field.unit, field.help);
    return description;
  }

  // Printing gets its own thread, so that a blocked standard output delays no request.
  void acquire() override {
    if (interval_.count() == 0) return;
    printer_ = std::jthread([this](const std::stop_token& stop) { print_until(stop); });
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    return std::make_unique<Tap>(*recorder_, thread);
  }

  void close() override {
    printer_ = {};  // Stops and joins the thread.
    print_report();
  }

 private:
  void print_until(const std::stop_token& stop) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any sleeper;
    while (!sleeper.wait_for(lock, stop, interval_, [&] { return stop.stop_requested(); }))
      print_report();
  }

  void print_report() {
    const Report report = recorder_->report();
    std::puts((as_json_ ? report.json() : report.text() + '\n').c_str());
    std::fflush(stdout);
  }

  xseg::Config config_;
  size_t top_ = config_.number("top");
  char delimiter_ = config_.text("delimiter")[0];
  std::chrono::microseconds interval_ = config_.duration("interval");  // Zero if not given.
  bool as_json_ = config_.has("json");
  std::optional<Recorder> recorder_;
  std::jthread printer_;
};

}  // namespace
}  // namespace tap

int main(int argc, char** argv) { return xseg::run<tap::Program>(tap::manifest(), argc, argv); }
