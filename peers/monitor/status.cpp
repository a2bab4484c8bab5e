#include "peers/monitor/status.hpp"

#include <cmath>

#include "peers/monitor/json.hpp"
#include "peers/monitor/reserves.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/admin/route_log.hpp"
#include "xseg/command_line.hpp"

namespace monitor {
namespace {

// Raise this when a field changes its meaning or goes away, but not for a new field.
constexpr int kStatusVersion = 1;
constexpr uint64_t kChangesShown = 5;

Json or_null(const std::optional<std::string>& text) { return text ? Json(*text) : Json(); }

Json json_of(const xseg::PortReport& port) {
  using xseg::TransportCounter;
  Json counters = Json::object();
  for (const xseg::CounterReport& counter : port.counters) counters[counter.name] = counter.value;
  return {
      {"name", port.name},
      {"kind", port.latest.kind.view()},
      {"next", or_null(port.next)},
      {"state", name_of(port.state)},
      {"supervised", port.is_supervised},
      {"restarts", port.restarts},
      {"dirty_bytes", port.dirty_bytes},
      {"fault", port.fault == xseg::Status::kOk ? Json() : Json(name_of(port.fault))},
      {"requests", port.totals[TransportCounter::kRequests]},
      {"direct_reads", port.totals[TransportCounter::kDirectReads]},
      {"errors", port.totals[TransportCounter::kFailed] + port.totals[TransportCounter::kTimedOut]},
      {"latency_us", port.totals[TransportCounter::kLatencyUs]},
      {"latency_samples", port.totals[TransportCounter::kLatencySamples]},
      {"counters", counters}};
}

// Four decimals keep the history short. NaN is printed as null.
Json json_of(double figure) { return std::round(figure * 1e4) / 1e4; }

Json rates_of(const History& history) {
  const Sample last = history.samples().empty() ? Sample() : history.samples().back();
  Json rates;
  for (const Series& series : kSeries) rates[series.name] = json_of(last.*series.member);
  return rates;
}

Json json_of(const History& history) {
  Json columns;
  const auto add_column = [&](const char* name, const auto& value_of) {
    Json& column = columns[name] = Json::array();
    for (const Sample& sample : history.samples()) column.push_back(value_of(sample));
  };
  add_column("time_ms", [](const Sample& sample) { return sample.time_ms; });
  for (const Series& series : kSeries) {
    if (series.is_plotted)
      add_column(series.name, [&](const Sample& sample) { return json_of(sample.*series.member); });
  }
  return columns;
}

Json json_of(const EventLog& log) {
  Json events = Json::array();
  for (const auto& [time_ms, text, is_trouble] : log.events())
    events.push_back({{"time_ms", time_ms}, {"text", text}, {"trouble", is_trouble}});
  return events;
}

Json reserves_of(const Answer& answer) {
  Json reserves = Json::array();
  for (const Reserve& reserve : reserves_in(answer.text)) {
    Json& row = reserves.emplace_back(Json::object());
    row["prefix"] = reserve.prefix;
    for (size_t i = 0; i < kReserveFigures.size(); ++i)
      row[kReserveFigures[i].name] = reserve.figures[i];
  }
  return reserves;
}

Json time_of(const Answer& answer) {
  return answer.time_ns == 0 ? Json() : Json(answer.time_ns / 1'000'000);
}

// The status does not wait for a slow probe. So it has the one before, if that is recent, and what
// the segment shows now.
ProbeResult health_of(const xseg::Segment& segment, const Observations& observed) {
  const std::chrono::nanoseconds age(segment.now_ns() - observed.health_ns);
  const ProbeResult probed = age <= 2 * kProbeTimeout ? observed.health : ProbeResult();
  const std::optional<std::string> failed_port = find_failed_port(segment);
  return !probed.unhealthy && failed_port ? ProbeResult{failed_port, failed_port} : probed;
}

}  // namespace

std::string status_of(const xseg::Segment& segment, const Observations& observed, KeyAccess keys) {
  const Survey& survey = observed.survey;
  const ProbeResult probed = health_of(segment, observed);
  Json ports = Json::array();
  for (const xseg::PortReport& port : xseg::report_ports(segment)) {
    if ((port.latest.traits & xseg::kOnlyAsks) == 0) ports.push_back(json_of(port));
  }
  Json changes = Json::array();
  for (const xseg::RouteChange& change :
       xseg::changes_since(segment.control().routes, 0, kChangesShown)) {
    changes.push_back({{"time", change.time}, {"text", text_of(change)}});
  }
  Json tap = parse_object(survey[Topic::kTap].text);
  if (!tap.is_null() && keys != KeyAccess::kShown) {
    tap = {{"withheld", true}};
    if (keys == KeyAccess::kNeedsLogin) tap["needs_login"] = true;
  }
  const Json status{{"version", kStatusVersion},
                    {"release", xseg::version()},
                    {"segment", segment.directory().name()},
                    {"time_ms", segment.now_ns() / 1'000'000},
                    {"unhealthy", or_null(probed.unhealthy)},
                    {"unready", or_null(probed.unready)},
                    {"ports", ports},
                    {"route_changes", changes},
                    {"tap", tap},
                    {"ring", parse_object(survey[Topic::kRing].text)},
                    {"proxy", parse_object(survey[Topic::kProxy].text)},
                    {"reserves", reserves_of(survey[Topic::kReserves])},
                    {"answered_ms",
                     {{"tap", time_of(survey[Topic::kTap])},
                      {"ring", time_of(survey[Topic::kRing])},
                      {"proxy", time_of(survey[Topic::kProxy])},
                      {"reserves", time_of(survey[Topic::kReserves])}}},
                    {"rates", rates_of(observed.history)},
                    {"history", json_of(observed.history)},
                    {"events", json_of(observed.events)}};
  return status.dump(-1, ' ', true, Json::error_handler_t::replace);
}

}  // namespace monitor
