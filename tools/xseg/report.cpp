// `xseg report`: the pipeline, and each port's state and counters.

#include <fmt/format.h>

#include "peers/common/terminal/text.hpp"
#include "tools/xseg/ask.hpp"
#include "tools/xseg/commands.hpp"
#include "tools/xseg/snapshot.hpp"

namespace xseg_tool {
namespace {

using xseg::PortReport;
using xseg::TransportCounter;

constexpr std::chrono::seconds kDetailsTimeout{2};

constexpr auto kTraits = std::to_array<std::pair<xseg::Trait, std::string_view>>({
    {xseg::kHoldsState, "holds_state"},
    {xseg::kEndsRoute, "ends_route"},
    {xseg::kNeedsNext, "needs_next"},
    {xseg::kReports, "reports"},
    {xseg::kLeavesHost, "leaves_host"},
    {xseg::kWaitsForServers, "waits_for_servers"},
    {xseg::kNeedsLogin, "needs_login"},
    {xseg::kConflictsWithLogin, "conflicts_with_login"},
});

constexpr std::array kLaneChoices{"connection", "key", "sender", "object", "link"};

std::vector<std::string_view> traits_of(const PortReport& port) {
  std::vector<std::string_view> names;
  for (const auto& [trait, name] : kTraits) {
    if ((port.latest.traits & trait) != 0) names.push_back(name);
  }
  return names;
}

// A port's meters and counters, and the peer's own report. Text and JSON both show these members.
Json figures_of(const xseg::Segment& segment, const PortReport& port) {
  const xseg::Totals& totals = port.totals;
  const uint64_t samples = totals[TransportCounter::kLatencySamples];
  Json figures = {{"meters",
                   {{"requests", totals[TransportCounter::kRequests]},
                    {"direct_reads", totals[TransportCounter::kDirectReads]},
                    {"mean_latency_us",
                     samples == 0 ? Json() : Json(totals[TransportCounter::kLatencyUs] / samples)},
                    {"resent", totals[TransportCounter::kResent]},
                    {"failed", totals[TransportCounter::kFailed]},
                    {"timed_out", totals[TransportCounter::kTimedOut]}}},
                  {"counters", Json::object()}};
  for (const xseg::CounterReport& counter : port.counters)
    figures["counters"][counter.name] = counter.value;
  if ((port.latest.traits & xseg::kReports) == 0) return figures;
  try {
    figures["details"] = ask_port(segment, port.name, xseg::kReportTopic, kDetailsTimeout);
  } catch (const xseg::Error& error) {
    figures["problem"] = error.what();
  }
  return figures;
}

Json port_json(const xseg::Segment& segment, const PortReport& port) {
  Json json = {{"threads", port.latest.threads},
               {"lanes_by", kLaneChoices.at(static_cast<size_t>(port.latest.lane_choice))},
               {"supervised", port.is_supervised},
               {"restarts", port.restarts},
               {"retiring_pids", port.retiring_pids},
               {"traits", traits_of(port)}};
  json.update(figures_of(segment, port));
  return json;
}

std::string port_text(const Snapshot& snapshot, const PortReport& port) {
  std::string text = fmt::format(
      "\n{}: {}, {}, pid {}{}, {}, {}, {}\n", terminal::printable(port.name),
      terminal::printable(port.latest.kind.view()), name_of(port.state), port.latest.pid,
      is_in_another_pid_namespace(port) ? " in another PID namespace" : "",
      terminal::counted(port.latest.threads, "thread"),
      port.is_supervised ? "supervised" : "started by hand",
      terminal::counted(port.restarts, "restart"));
  const std::string build = terminal::printable(port.latest.build.view());
  text += fmt::format("  release: {}{}\n", terminal::printable(port.latest.release.view()),
                      build.empty() ? "" : ", build " + build);
  if (!port.retiring_pids.empty())
    text += fmt::format("  retiring: pid {}\n", fmt::join(port.retiring_pids, ", "));
  if (port.fault != xseg::Status::kOk) text += fmt::format("  fault: {}\n", name_of(port.fault));
  if (port.dirty_bytes != 0)
    text += fmt::format("  dirty: {}\n", terminal::counted(port.dirty_bytes, "byte"));
  if (const auto traits = traits_of(port); !traits.empty())
    text += fmt::format("  traits: {}\n", fmt::join(traits, ", "));
  if (const auto load = snapshot.load_of(port); load && load->held + load->queued != 0) {
    text += fmt::format("  requests: {} held and {} queued, the oldest for {}; from {}\n",
                        load->held, load->queued, terminal::time_text(load->oldest_us),
                        snapshot.senders_text(*load));
  }
  return text;
}

}  // namespace

void report(const Config& config) {
  const xseg::Segment segment = segment_of(config);
  const Snapshot snapshot(segment);
  if (config.has("json"))
    return print_json(snapshot.json([&](const auto& port) { return port_json(segment, port); }));
  terminal::print(snapshot.heading());
  for (const PortReport& port : snapshot.ports()) {
    Json figures = figures_of(segment, port);
    if (port.counters.empty()) figures.erase("counters");
    terminal::print(port_text(snapshot, port) + text_of(figures, 2));
  }
}

}  // namespace xseg_tool
