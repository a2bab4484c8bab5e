#pragma once

// The last minutes of the server's traffic, as rates between readings of its counters.

#include <cmath>
#include <deque>
#include <map>
#include <optional>
#include <span>
#include <string>

#include "peers/common/latency/histograms.hpp"
#include "xseg/admin/report.hpp"

namespace monitor {

// The counts of all named ports at one time.
struct Reading {
  int64_t time_ms = 0;
  std::map<std::string, uint64_t, std::less<>> counts{};  // By "KIND_COUNTER", summed over ports.
  std::optional<latency::Histogram> commands{};           // Of all kinds.
};

// Whether a counter has a value. Between runs, those that the peer sets whole are zero.
bool is_known(const xseg::PortReport& port, const xseg::CounterReport& counter);

Reading reading_of(const xseg::Segment& segment, std::span<const xseg::PortReport> ports,
                   int64_t time_ms);

// What happened between two readings. Counts are for each second. What is not known is NaN.
struct Sample {
  int64_t time_ms = 0;  // Of the later reading.
  double commands = NAN;
  double gets = NAN;  // Of keys.
  double sets = NAN;
  double hit_ratio = NAN;  // A get that failed is no hit.
  double p50_us = NAN;
  double p99_us = NAN;
  double failures = NAN;  // Server errors, and misses for a server or cell that is down.
  double client_errors = NAN;
  double evictions = NAN;
  double store_evictions = NAN;
  double flash_evictions = NAN;
};

struct Series {
  const char* name;
  double Sample::*member;
  bool is_plotted = false;
};

constexpr auto kSeries = std::to_array<Series>({
    {"commands", &Sample::commands, true},
    {"gets", &Sample::gets},
    {"sets", &Sample::sets},
    {"hit_ratio", &Sample::hit_ratio, true},
    {"p50_us", &Sample::p50_us},
    {"p99_us", &Sample::p99_us, true},
    {"failures", &Sample::failures, true},
    {"client_errors", &Sample::client_errors},
    {"evictions", &Sample::evictions},
    {"store_evictions", &Sample::store_evictions},
    {"flash_evictions", &Sample::flash_evictions},
});

// Estimates a quantile as Prometheus does, by interpolating within its bucket. Beyond the last
// bound it gives that bound, and for an empty histogram NaN.
double quantile_us(const latency::Histogram& histogram, double quantile);

// It has no I/O and no clock.
class History {
 public:
  static constexpr int64_t kSpanMs = 300'000;

  // Adds the sample since the reading before this one, and drops those that are older than the
  // span.
  void add(Reading reading);
  // The oldest first.
  const std::deque<Sample>& samples() const { return samples_; }

 private:
  std::optional<Reading> last_;
  std::deque<Sample> samples_;
};

}  // namespace monitor
