#include "tools/skerry/reloader.hpp"

#include <fmt/format.h>

#include "tools/skerry/readiness.hpp"
#include "tools/skerry/sizing.hpp"
#include "tools/skerry/warn.hpp"

namespace skerry {
namespace {

Settings fitted_to_machine(Settings settings) {
  fit_to_machine(settings, Machine::probe());
  return settings;
}

bool would_change(const PeerPlan& peer, const Settings& settings) {
  return peer.reloaded(settings).config.flags() != peer.config.flags();
}

void report_outcome(const std::string& line) {
  warn("{}", line);
  notify_service_manager(fmt::format("STATUS={}\n", line));
}

}  // namespace

void Reloader::poll(Processes& processes, const xseg::Segment& segment) {
  try {
    if (!attempt_ && std::exchange(is_requested_, false)) begin(processes, segment);
    if (!attempt_) return;
    attempt_->checks.remove_if([](Upgrade& check) { return check.is_checked(); });
    if (!attempt_->checks.empty()) return;
    if (!std::exchange(attempt_->is_checked, true)) apply_own_settings(processes, segment);
    if (attempt_->replacing != nullptr) {
      if (attempt_->replacing->is_being_replaced()) return;
      end_replacement();
    }
    if (!begin_replacement(processes)) finish();
  } catch (const xseg::Error& error) {
    attempt_.reset();
    report_outcome(fmt::format("reload refused: {}", error.what()));
  }
}

void Reloader::interrupt() {
  is_requested_ = is_busy();
  attempt_.reset();
}

void Reloader::begin(const Processes& processes, const xseg::Segment& segment) {
  const Settings wanted = read_();
  const Changes changes = changes_between(running_, wanted);
  Settings written = wanted;
  for (const std::string& name : changes.for_restart) written.take_from(running_, name);
  written.check();
  Attempt& attempt = attempt_.emplace(Attempt{changes, written, fitted_to_machine(written)});
  if (!changes.live.empty()) {
    for (const std::string& warning : attempt.fitted.warnings()) warn("{}", warning);
  }
  for (const SupervisedProcess& process : processes) {
    if (would_change(process.plan(), attempt.fitted))
      attempt.checks.emplace_back(process.plan().reloaded(attempt.fitted), segment);
  }
}

void Reloader::apply_own_settings(const Processes& processes, const xseg::Segment& segment) {
  const Settings& settings = attempt_->fitted;
  if (attempt_->changes.live.contains("conn-limit")) raise_limits(settings);
  const auto verbosity = settings.number<uint8_t>("verbose");
  xseg::set_verbosity(verbosity);
  if (segment.control().verbosity.exchange(verbosity) == verbosity) return;
  for (const SupervisedProcess& process : processes) process.forward_sighup();
}

void Reloader::end_replacement() {
  Attempt& attempt = *attempt_;
  const SupervisedProcess& process = *std::exchange(attempt.replacing, nullptr);
  if (!process.has_reload_failed()) return;
  attempt.failed_ports.insert(process.port());
  for (const xseg::Group& group : process.plan().config.manifest().groups) {
    for (const xseg::Setting& setting : group.settings) {
      const std::string& name = find_setting(setting.as_in_skerry().name).name;
      if (setting.reload == xseg::Reload::kInPlace || attempt.changes.live.erase(name) == 0)
        continue;
      attempt.failed_settings.insert(name);
      attempt.written.take_from(running_, name);
    }
  }
  attempt.fitted = fitted_to_machine(attempt.written);
}

// Returns false if no peer is left to replace.
bool Reloader::begin_replacement(Processes& processes) {
  Attempt& attempt = *attempt_;
  for (SupervisedProcess& process : processes) {
    const bool is_due = process.plan().config.manifest().is_replaced_at_reload &&
                        !attempt.replaced_ports.contains(process.port());
    if (attempt.failed_ports.contains(process.port())) continue;
    if (!is_due && !would_change(process.plan(), attempt.fitted)) continue;
    attempt.replaced_ports.insert(process.port());
    attempt.replacing = &process;
    process.request_reload(attempt.fitted);
    return true;
  }
  return false;
}

void Reloader::finish() {
  std::vector<std::string> parts;
  const auto add = [&](std::string_view opening, const std::set<std::string>& names) {
    if (!names.empty()) parts.push_back(fmt::format("{} {}", opening, fmt::join(names, ", ")));
  };
  add("changed", attempt_->changes.live);
  add("could not replace", attempt_->failed_ports);
  add("kept the old", attempt_->failed_settings);
  add("restart skerry to change", attempt_->changes.for_restart);
  if (parts.empty()) parts.emplace_back("no setting has changed");
  running_ = std::move(attempt_->written);
  attempt_.reset();
  report_outcome(fmt::format("reload done: {}", fmt::join(parts, "; ")));
}

}  // namespace skerry
