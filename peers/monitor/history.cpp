#include "peers/monitor/history.hpp"

#include <limits>

namespace monitor {
namespace {

constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();

// A count falls when a port goes away, or starts empty. What it would have risen by is then
// unknown.
double rise_of(std::string_view name, const Reading& before, const Reading& now) {
  const auto first = before.counts.find(name);
  const auto last = now.counts.find(name);
  if (first == before.counts.end() || last == now.counts.end() || last->second < first->second)
    return kUnknown;
  return static_cast<double>(last->second - first->second);
}

std::optional<latency::Histogram> commands_between(const Reading& before, const Reading& now) {
  if (!before.commands || !now.commands) return std::nullopt;
  latency::Histogram between;
  for (size_t i = 0; i < latency::kBuckets; ++i) {
    if (now.commands->buckets[i] < before.commands->buckets[i]) return std::nullopt;
    between.buckets[i] = now.commands->buckets[i] - before.commands->buckets[i];
  }
  return between;
}

Sample sample_between(const Reading& before, const Reading& now) {
  const double seconds = static_cast<double>(now.time_ms - before.time_ms) / 1000;
  const auto rate = [&](std::string_view name) { return rise_of(name, before, now) / seconds; };
  Sample sample{.time_ms = now.time_ms,
                .gets = rate("frontend_cmd_get"),
                .sets = rate("frontend_cmd_set"),
                .failures = rate("frontend_server_errors") + rate("frontend_outage_misses"),
                .client_errors = rate("frontend_client_errors"),
                .evictions = rate("cached_evicted"),
                .store_evictions = rate("filed_evicted_items"),
                .flash_evictions = rate("cached_extstore_objects_evicted")};
  // The two counters are not read at one instant.
  if (sample.gets > 0) sample.hit_ratio = std::min(rate("frontend_get_hits") / sample.gets, 1.0);
  if (const std::optional<latency::Histogram> commands = commands_between(before, now)) {
    sample.commands = static_cast<double>(commands->count()) / seconds;
    sample.p50_us = quantile_us(*commands, 0.5);
    sample.p99_us = quantile_us(*commands, 0.99);
  }
  return sample;
}

}  // namespace

bool is_known(const xseg::PortReport& port, const xseg::CounterReport& counter) {
  return counter.kind == xseg::CounterKind::kCount || port.state == xseg::PortState::kServing ||
         port.state == xseg::PortState::kStalled;
}

Reading reading_of(const xseg::Segment& segment, std::span<const xseg::PortReport> ports,
                   int64_t time_ms) {
  Reading reading{.time_ms = time_ms};
  for (const xseg::PortReport& port : ports) {
    if (port.is_anonymous) continue;
    for (const xseg::CounterReport& counter : port.counters) {
      if (is_known(port, counter))
        reading.counts[std::string(port.latest.kind.view()) + '_' + counter.name] += counter.value;
    }
    const auto histograms = latency::histograms_of(segment.directory(), port.name);
    if (!histograms) continue;
    if (!reading.commands) reading.commands.emplace();
    for (const latency::Histogram& kind : *histograms) {
      for (size_t i = 0; i < latency::kBuckets; ++i)
        reading.commands->buckets[i] += kind.buckets[i];
    }
  }
  return reading;
}

double quantile_us(const latency::Histogram& histogram, double quantile) {
  if (histogram.count() == 0) return kUnknown;
  double rank = quantile * static_cast<double>(histogram.count());
  double lower = 0;
  for (size_t i = 0; i < latency::kBoundsUs.size(); ++i) {
    const auto count = static_cast<double>(histogram.buckets[i]);
    if (count > 0 && rank <= count) return lower + (latency::kBoundsUs[i] - lower) * rank / count;
    rank -= count;
    lower = latency::kBoundsUs[i];
  }
  return lower;
}

void History::add(Reading reading) {
  if (last_ && reading.time_ms <= last_->time_ms) return;
  if (last_) samples_.push_back(sample_between(*last_, reading));
  while (!samples_.empty() && reading.time_ms - samples_.front().time_ms >= kSpanMs)
    samples_.pop_front();
  last_ = std::move(reading);
}

}  // namespace monitor
