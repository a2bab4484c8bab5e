#include "peers/monitor/metrics.hpp"

#include <prometheus/text_serializer.h>

#include <limits>
#include <locale>
#include <map>

#include <fmt/format.h>

#include "peers/monitor/history.hpp"
#include "peers/monitor/json.hpp"
#include "peers/monitor/reserves.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/admin/route_log.hpp"
#include "xseg/command_line.hpp"

namespace monitor {
namespace {

using xseg::PortState;
using xseg::TransportCounter;
using Labels = std::vector<prometheus::ClientMetric::Label>;

constexpr auto kCounter = prometheus::MetricType::Counter;
constexpr auto kGauge = prometheus::MetricType::Gauge;
// The reserves are asked for each second. An answer that is older than this is left out.
constexpr int64_t kReservesLifeNs = 5'000'000'000;

// Makes part of a metric's name from a peer's kind or counter, which a user's peer may name freely.
std::string metric_name(std::string_view words) {
  std::string name;
  const std::locale& ascii = std::locale::classic();
  for (const char c : words) name += std::isalnum(c, ascii) ? std::tolower(c, ascii) : '_';
  return name;
}

// Returns the text of a counter's HELP line. A user's peer may declare any bytes, and
// prometheus-cpp writes them as they are. One line break, backslash or malformed character would
// fail the scrape.
std::string help_of(const xseg::CounterReport& counter, const std::string& kind) {
  std::string help(counter.help);
  if (help.empty()) help = fmt::format("The counter {} of a {} peer.", counter.name, kind);
  if (!counter.unit.empty()) help += fmt::format(" Unit: {}.", counter.unit);
  // The round trip replaces whatever is not UTF-8.
  help = Json::parse(Json(help).dump(-1, ' ', false, Json::error_handler_t::replace));
  std::string line;
  for (const char c : help) line.append(c == '\\' ? 2 : 1, static_cast<uint8_t>(c) < ' ' ? ' ' : c);
  return line;
}

// Groups samples by their metric, as the text format requires.
class Families {
 public:
  // Adds a sample, and returns it. The name gets the prefix "skerry_", and a counter's also the
  // suffix "_total". The first sample of a metric decides its type and help. For a summary or a
  // histogram, `value` is the sum of `count` observations.
  template <typename Number>
  prometheus::ClientMetric& add(prometheus::MetricType type, const std::string& name,
                                const std::string& help, Labels labels, Number value,
                                uint64_t count = 0) {
    const std::string full_name = "skerry_" + name + (type == kCounter ? "_total" : "");
    const auto [entry, is_new] = indexes_.try_emplace(full_name, all.size());
    if (is_new) all.push_back({full_name, help, type, {}});
    const auto is_unprintable = [](char c) { return c < ' ' || c > '~'; };
    for (auto& label : labels) std::ranges::replace_if(label.value, is_unprintable, '?');
    prometheus::ClientMetric& sample = all[entry->second].metric.emplace_back();
    sample.label = std::move(labels);
    sample.counter.value = sample.gauge.value = static_cast<double>(value);
    sample.summary = {count, static_cast<double>(value), {}};
    sample.histogram = {count, static_cast<double>(value), {}};
    return sample;
  }

  std::vector<prometheus::MetricFamily> all;

 private:
  std::map<std::string, size_t> indexes_;  // In `all`, by name.
};

void add_port(Families& out, const xseg::PortReport& port) {
  const Labels labels{{"port", port.name}};
  const std::string kind(port.latest.kind.view());
  out.add(kGauge, "port_info", "A port's kind, and where it sends requests.",
          {labels[0], {"kind", kind}, {"next", port.next.value_or("")}}, 1);
  out.add(kGauge, "port_up", "Whether a peer serves the port.", labels,
          port.state == PortState::kServing);
  out.add(kGauge, "port_faulty", "Whether the peer reports a fault.", labels,
          port.fault != xseg::Status::kOk);
  out.add(kCounter, "port_restarts", "Restarts and upgrades of the peer.", labels, port.restarts);
  out.add(kGauge, "port_dirty_bytes", "Acknowledged writes that are not yet in the store.", labels,
          port.dirty_bytes);
  out.add(kCounter, "port_requests", "Requests that the port submitted or accepted.", labels,
          port.totals[TransportCounter::kRequests]);
  out.add(kCounter, "port_direct_reads",
          "Those of its requests that the port answered itself, from the cache's memory.", labels,
          port.totals[TransportCounter::kDirectReads]);
  out.add(kCounter, "port_resent_requests", "Requests that were sent again after a crash.", labels,
          port.totals[TransportCounter::kResent]);
  out.add(kCounter, "port_failed_requests", "Requests whose outcome a crash left unknown.", labels,
          port.totals[TransportCounter::kFailed]);
  out.add(kCounter, "port_timed_out_requests", "The port's own requests that timed out.", labels,
          port.totals[TransportCounter::kTimedOut]);
  out.add(prometheus::MetricType::Summary, "port_latency_seconds",
          "From submit until this port answered, for a sample of requests.", labels,
          static_cast<double>(port.totals[TransportCounter::kLatencyUs]) / 1e6,
          port.totals[TransportCounter::kLatencySamples]);

  for (const xseg::CounterReport& counter : port.counters) {
    // Prometheus would take a zero for a reset and a leap.
    if (!is_known(port, counter)) continue;
    out.add(counter.kind == xseg::CounterKind::kLevel ? kGauge : kCounter,
            metric_name(kind + '_' + counter.name), help_of(counter, kind), labels, counter.value);
  }
}

void add_latencies(Families& out, const std::string& port, const latency::Histograms& histograms) {
  for (size_t kind = 0; kind < latency::kKinds; ++kind) {
    const latency::Histogram& histogram = histograms[kind];
    prometheus::ClientMetric& sample =
        out.add(prometheus::MetricType::Histogram, "command_duration_seconds",
                "The time from when the frontend read a command until its reply was ready to send.",
                {{"port", port}, {"kind", std::string(latency::kKindNames[kind])}},
                static_cast<double>(histogram.sum_us) / 1e6, histogram.count());
    uint64_t count = 0;
    for (size_t i = 0; i < latency::kBuckets; ++i) {
      count += histogram.buckets[i];
      sample.histogram.bucket.push_back({count, i < latency::kBoundsUs.size()
                                                    ? latency::kBoundsUs[i] / 1e6
                                                    : std::numeric_limits<double>::infinity()});
    }
  }
}

void add_reserve(Families& out, const Reserve& reserve) {
  for (size_t i = 0; i < kReserveFigures.size(); ++i) {
    const auto& [name, help, is_counter] = kReserveFigures[i];
    out.add(is_counter ? kCounter : kGauge, std::string("prefix_") + name, help,
            {{"prefix", reserve.prefix}}, reserve.figures[i]);
  }
}

}  // namespace

std::string metrics_of(const xseg::Segment& segment, const Answer& reserves) {
  Families out;
  out.add(kGauge, "build_info", "The release, and the segment.",
          {{"version", std::string(xseg::version())}, {"segment", segment.directory().name()}}, 1);
  const xseg::ChangeCounts changes = xseg::count_changes(segment.control().routes);
  for (size_t kind = 0; kind < changes.size(); ++kind) {
    const std::string name(name_of(static_cast<xseg::RouteChange::Kind>(kind)));
    out.add(kCounter, "route_changes", "Changes of the pipeline's routes.", {{"change", name}},
            changes[kind]);
  }
  for (const xseg::PortReport& port : xseg::report_ports(segment)) {
    // Anonymous ports come and go, and each would leave a time series behind.
    if (port.is_anonymous) continue;
    add_port(out, port);
    if (const auto histograms = latency::histograms_of(segment.directory(), port.name))
      add_latencies(out, port.name, *histograms);
  }
  if (segment.now_ns() - reserves.time_ns <= kReservesLifeNs) {
    for (const Reserve& reserve : reserves_in(reserves.text)) add_reserve(out, reserve);
  }
  return prometheus::TextSerializer().Serialize(out.all);
}

}  // namespace monitor
