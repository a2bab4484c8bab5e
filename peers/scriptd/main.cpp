// skerry-scriptd: runs Lua methods on objects in the cache, and hooks on ordinary commands.

#include "peers/scriptd/manifest.hpp"
#include "peers/scriptd/scriptd.hpp"
#include "xseg/log.hpp"
#include "xseg/run.hpp"

namespace scriptd {
namespace {

class Program : public xseg::Program {
 public:
  explicit Program(const xseg::Config& config)
      : folder_(config.text("lua-dir")),
        budget_{config.number("lua-instructions"), config.number("lua-memory"),
                xseg::limits::kValueBytes},
        largest_value_(config.number("max-item-size")) {}

  void check(const xseg::PortSettings& port) override {
    sources_.emplace(folder_, budget_, port.only_checks ? 0 : port.threads);
    placement_ = port.placement;
    if (port.only_checks) sources_->load();
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    budget_.largest_value =
        largest_value_ != 0 ? largest_value_ : xseg::largest_value_on(segment.control());
    directory_ = port.is_supervised ? &segment.directory() : nullptr;
    file_ = port.name + ".scripts";
    if (directory_ != nullptr && !port.takes_over && directory_->has_file(file_)) {
      sources_->restore_from(*directory_, file_);
    } else {
      sources_->load();
    }
    return {.kind = "scriptd",
            .traits = xseg::kNeedsNext | xseg::kActsForOthers,
            .counters = {kCounters.begin(), kCounters.end()},
            .largest_value = budget_.largest_value};
  }

  void acquire() override { keep_scripts(); }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    return std::make_unique<Scriptd>(*sources_, budget_, placement_, thread);
  }

  void reload() override {
    const std::vector<std::string> news = sources_->reload();
    keep_scripts();
    for (const std::string& line : news) xseg::log(xseg::Level::kWarning, line);
  }

 private:
  void keep_scripts() {
    try {
      if (directory_ != nullptr) sources_->keep_in(*directory_, file_);
    } catch (const xseg::Error& error) {
      xseg::log(xseg::Level::kWarning,
                std::string("a restart may not find these scripts: ") + error.what());
    }
  }

  std::string folder_;
  Budget budget_;
  size_t largest_value_;  // Zero if it was not given.
  xseg::Placement placement_;
  std::optional<Sources> sources_;
  const xseg::Directory* directory_ = nullptr;  // If a supervisor would restart it.
  std::string file_;
};

}  // namespace
}  // namespace scriptd

int main(int argc, char** argv) {
  return xseg::run<scriptd::Program>(scriptd::manifest(), argc, argv);
}
