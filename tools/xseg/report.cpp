// `report` and `ask`: what ports publish, and what they answer.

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

std::vector<std::string_view> traits_of(const PortReport& port) {
  std::vector<std::string_view> names;
  for (const auto& [trait, name] : kTraits) {
    if ((port.latest.traits & trait) != 0) names.push_back(name);
  }
  return names;
}

// What is a number, or comes from the peer itself: the part that text and JSON show alike.
Json figures_of(const xseg::Segment& segment, const PortReport& port) {
  const xseg::Totals& totals = port.totals;
  const uint64_t samples = totals[TransportCounter::kLatencySamples];
  Json figures = {{"meters",
                   {{"requests", totals[TransportCounter::kRequests]},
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
    figures["details"] = answer_of(segment, port.name, xseg::kReportTopic, kDetailsTimeout);
  } catch (const xseg::Error& error) {
    figures["problem"] = error.what();
  }
  return figures;
}

Json facts_of(const PortReport& port) {
  return {{"threads", port.latest.threads},
          {"lanes_by", port.latest.lane_choice == xseg::LaneChoice::kByKey ? "key" : "connection"},
          {"supervised", port.is_supervised},
          {"restarts", port.restarts},
          {"retiring_pids", port.retiring_pids},
          {"traits", traits_of(port)}};
}

std::string facts_text(const Snapshot& snapshot, const PortReport& port) {
  std::string text = fmt::format(
      "\n{}: {}, {}, pid {}{}, {}, {}, {}\n", terminal::printable(port.name),
      terminal::printable(port.latest.kind.view()), name_of(port.state), port.latest.pid,
      is_in_another_pid_namespace(port) ? " in another PID namespace" : "",
      terminal::counted(port.latest.threads, "thread"),
      port.is_supervised ? "supervised" : "started by hand",
      terminal::counted(port.restarts, "restart"));
  if (!port.retiring_pids.empty()) {
    text += fmt::format("  retiring: pid {}\n", fmt::join(port.retiring_pids, ", "));
  }
  if (port.fault != xseg::Status::kOk) text += fmt::format("  fault: {}\n", name_of(port.fault));
  if (port.dirty_bytes != 0)
    text += fmt::format("  dirty: {}\n", terminal::counted(port.dirty_bytes, "byte"));
  if (const auto traits = traits_of(port); !traits.empty()) {
    text += fmt::format("  traits: {}\n", fmt::join(traits, ", "));
  }
  if (const auto load = snapshot.load_of(port); load && load->held + load->queued != 0) {
    text += fmt::format("  requests: {} held and {} queued, the oldest for {}; from {}\n",
                        load->held, load->queued, terminal::time_text(load->oldest_us),
                        snapshot.senders_text(*load));
  }
  return text;
}

}  // namespace

void report(const xseg::Segment& segment, Format format) {
  const Snapshot snapshot(segment);
  if (format == Format::kText) {
    terminal::print(snapshot.heading());
    for (const PortReport& port : snapshot.ports()) {
      Json figures = figures_of(segment, port);
      if (port.counters.empty()) figures.erase("counters");
      terminal::print(facts_text(snapshot, port) + text_of(figures, 2));
    }
    return;
  }
  Json json = snapshot.json();
  auto entry = json["ports"].begin();
  for (const PortReport& port : snapshot.ports()) {
    entry->update(facts_of(port));
    entry->update(figures_of(segment, port));
    ++entry;
  }
  print_json(json);
}

void ask(const xseg::Segment& segment, const std::string& port, const std::string& topic,
         uint16_t link, std::chrono::microseconds timeout, Format format) {
  const Json answer = answer_of(segment, port, topic, timeout, link);
  if (format == Format::kText) return terminal::print(text_of(answer, 0));
  print_json({{"port", port}, {"topic", topic}, {"answer", answer}});
}

}  // namespace xseg_tool
