#include "peers/monitor/status.hpp"

#include <nlohmann/json.hpp>

#include "xseg/admin/report.hpp"
#include "xseg/admin/route_log.hpp"
#include "xseg/command_line.hpp"

namespace monitor {
namespace {

using Json = nlohmann::json;

// Raise this when a field changes its meaning or goes away, but not for a new field.
constexpr int kStatusVersion = 1;
constexpr uint64_t kChangesShown = 5;

Json or_null(const std::optional<std::string>& text) { return text ? Json(*text) : Json(); }

// Parses a peer's JSON object, or returns null. Printing JSON recurses, so whatever is nested
// deeper than the page needs is dropped.
Json parse_object(const std::string& text) {
  const auto keeps = [](int depth, Json::parse_event_t, Json&) { return depth <= 8; };
  Json json = Json::parse(text, keeps, false);
  return json.is_object() ? std::move(json) : Json();
}

Json json_of(const xseg::PortReport& port) {
  using xseg::TransportCounter;
  Json counters = Json::object();
  for (const xseg::CounterReport& counter : port.counters) counters[counter.name] = counter.value;
  return {
      {"name", port.name},
      {"kind", port.latest.kind.view()},
      {"next", or_null(port.next)},
      {"state", name_of(port.state)},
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

}  // namespace

std::string status_of(const xseg::Segment& segment, const ProbeResult& probed, KeyAccess keys) {
  Json ports = Json::array();
  for (const xseg::PortReport& port : xseg::report_ports(segment)) {
    if ((port.latest.traits & xseg::kOnlyAsks) == 0) ports.push_back(json_of(port));
  }
  Json changes = Json::array();
  for (const xseg::RouteChange& change :
       xseg::changes_since(segment.control().routes, 0, kChangesShown)) {
    changes.push_back({{"time", change.time}, {"text", text_of(change)}});
  }
  Json tap = parse_object(probed.hot_keys);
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
                    {"ring", parse_object(probed.ring)}};
  return status.dump(-1, ' ', true, Json::error_handler_t::replace);
}

}  // namespace monitor
