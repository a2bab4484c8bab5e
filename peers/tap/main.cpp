// skerry-tap: passes requests on, and reports the hottest keys and prefixes.

#include "peers/tap/manifest.hpp"
#include "peers/tap/printer.hpp"
#include "xseg/run.hpp"

namespace tap {
namespace {

class Program : public xseg::Program {
 public:
  explicit Program(xseg::Config config) : config_(std::move(config)) {}

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& settings) override {
    survey_.emplace(settings.threads, Traffic(delimiter_[0], segment.control().hash_seed), top_);
    xseg::PortDescription description{.kind = "tap", .traits = xseg::kNeedsNext | xseg::kReports};
    for (const TallyField& field : kTallyFields)
      description.counters.emplace_back(field.name, field.unit, field.help);
    return description;
  }

  void acquire() override { printer_.emplace(*survey_, interval_, as_json_); }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    return std::make_unique<Tap>(*survey_, thread);
  }

  void close() override {
    if (printer_) printer_->finish();
  }

 private:
  xseg::Config config_;
  size_t top_ = config_.number("top");
  std::string delimiter_ = config_.text("delimiter");
  std::chrono::microseconds interval_ = config_.duration("interval");
  bool as_json_ = config_.has("json");
  std::optional<Survey> survey_;
  std::optional<Printer> printer_;
};

}  // namespace
}  // namespace tap

int main(int argc, char** argv) { return xseg::run<tap::Program>(tap::manifest(), argc, argv); }
