#pragma once

#include <functional>
#include <list>
#include <optional>
#include <set>

#include "tools/skerry/config/changes.hpp"
#include "tools/skerry/supervised_process.hpp"

namespace skerry {

// Applies a changed configuration to the running peers. A reload has three steps:
//  1. It reads the configuration, and has each peer that would change check its new settings. If
//     anything is refused, nothing changes.
//  2. It replaces those peers one at a time, from downstream to upstream. If one fails, its
//     settings get their old values back, also in the peers that have already taken them.
//  3. It logs one line with the names of the settings. It never logs a value.
// No method blocks or throws.
class Reloader {
 public:
  using Processes = std::list<SupervisedProcess>;
  // Reads and checks the flags and the configuration file. It may throw xseg::Error.
  using Reader = std::function<Settings()>;

  // `running` is what `read` gave at the start, before it was fitted to the machine.
  Reloader(Settings running, Reader read) : running_(std::move(running)), read_(std::move(read)) {}

  // Asks for a reload, which begins once any that is under way has ended.
  void request() { is_requested_ = true; }
  // Advances the reload. Call it again soon while `is_busy`.
  void poll(Processes& processes, const xseg::Segment& segment);
  bool is_busy() const { return is_requested_ || attempt_.has_value(); }
  // Call this before the processes or the segment go. A reload that is under way begins again.
  void interrupt();

 private:
  struct Attempt {
    Changes changes;
    Settings written;  // `running_` with the live changes.
    Settings fitted;   // The same, fitted to the machine. The peers get these.
    std::list<Upgrade> checks{};
    bool is_checked = false;
    SupervisedProcess* replacing = nullptr;
    std::set<std::string> replaced_ports{};
    std::set<std::string> failed_ports{};
    std::set<std::string> failed_settings{};
  };

  void begin(const Processes& processes, const xseg::Segment& segment);
  void apply_own_settings(const Processes& processes, const xseg::Segment& segment);
  void end_replacement();
  bool begin_replacement(Processes& processes);
  void finish();

  Settings running_;
  Reader read_;
  bool is_requested_ = false;
  std::optional<Attempt> attempt_;
};

}  // namespace skerry
