// skerry-tap: passes requests on, and reports the hottest keys and prefixes.

#include "peers/tap/printer.hpp"
#include "xseg/command_line.hpp"
#include "xseg/run.hpp"

namespace tap {
namespace {

// So that a report of the longest keys, with every byte encoded, fits in any client's 1 MiB.
constexpr size_t kLongestTop = 500;

class Program : public xseg::Program {
 public:
  void add_flags(CLI::App& app) override {
    xseg::set_description(app, "Passes requests on, and reports the hottest keys and prefixes.");
    xseg::add_number(app, "--top", top_, 1, kLongestTop, "Keys and prefixes to show (default 10)");
    xseg::add_text(app, "--delimiter", delimiter_, "The byte that ends a key's prefix")
        .shows_default();
    xseg::add_duration(app, "--interval", interval_, std::chrono::hours(24),
                       "Print the report this often, and not only at the end");
    xseg::add_switch(app, "--json", as_json_, "Print each report as one line of JSON");
  }

  void check(const xseg::PortSettings& /*settings*/) override {
    if (delimiter_.size() != 1) {
      throw xseg::UsageError("--delimiter takes one byte, such as : or /, not " +
                             xseg::quoted(delimiter_));
    }
  }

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
  size_t top_ = 10;
  std::string delimiter_ = ":";
  std::chrono::microseconds interval_{0};
  bool as_json_ = false;
  std::optional<Survey> survey_;
  std::optional<Printer> printer_;
};

}  // namespace
}  // namespace tap

int main(int argc, char** argv) {
  tap::Program program;
  return xseg::run(program, argc, argv);
}
