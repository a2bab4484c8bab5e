// skerry-scriptd: runs Lua methods on objects in the cache, and hooks on ordinary commands.

#include "peers/scriptd/manifest.hpp"
#include "peers/scriptd/scriptd.hpp"
#include "xseg/direct/prefixes.hpp"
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
    loader_.emplace(folder_, budget_, port.only_checks ? 0 : port.threads);
    placement_ = port.placement;
    if (port.only_checks) loader_->load();
  }

  xseg::PortDescription open(xseg::Segment& segment, const xseg::PortSettings& port) override {
    budget_.largest_value =
        largest_value_ != 0 ? largest_value_ : xseg::largest_value_on(segment.control());
    directory_ = port.is_supervised ? &segment.directory() : nullptr;
    file_ = port.name + ".scripts";
    if (directory_ != nullptr && !port.takes_over && directory_->has_file(file_)) {
      loader_->restore_from(*directory_, file_);
    } else {
      loader_->load();
    }
    return {.kind = "scriptd",
            .traits = xseg::kNeedsNext | xseg::kActsForOthers,
            .counters = {kCounters.begin(), kCounters.end()},
            .largest_value = budget_.largest_value};
  }

  void acquire() override { save_scripts(); }

  void publish(const xseg::Binding& binding) override {
    binding_ = &binding;
    let_ordinary_reads_pass();
  }

  std::unique_ptr<xseg::Peer> make_peer(unsigned thread) override {
    return std::make_unique<Scriptd>(*loader_, budget_, placement_, thread);
  }

  void reload() override {
    binding_->allow(xseg::DirectReads::kNone);  // A new script may want keys that none had.
    const std::vector<std::string> messages = loader_->reload();
    let_ordinary_reads_pass();
    save_scripts();
    for (const std::string& line : messages) xseg::log(xseg::Level::kWarning, line);
  }

 private:
  void let_ordinary_reads_pass() {
    try {
      xseg::let_reads_pass(*binding_, loader_->prefixes());
    } catch (const xseg::Error& error) {
      xseg::log(xseg::Level::kWarning, std::string("there are no direct reads: ") + error.what());
    }
  }

  // Saves the active scripts for the run that would follow a crash.
  void save_scripts() {
    try {
      if (directory_ != nullptr) loader_->save_to(*directory_, file_);
    } catch (const xseg::Error& error) {
      xseg::log(xseg::Level::kWarning,
                std::string("a restart may not find these scripts: ") + error.what());
    }
  }

  std::string folder_;
  Budget budget_;
  size_t largest_value_;  // Zero if it was not given.
  xseg::Placement placement_;
  std::optional<ScriptLoader> loader_;
  const xseg::Directory* directory_ = nullptr;  // Set if a supervisor would restart the peer.
  std::string file_;
  const xseg::Binding* binding_ = nullptr;
};

}  // namespace
}  // namespace scriptd

int main(int argc, char** argv) {
  return xseg::run<scriptd::Program>(scriptd::manifest(), argc, argv);
}
