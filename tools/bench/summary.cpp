#include "tools/bench/summary.hpp"

#include <array>
#include <cmath>

#include <fmt/format.h>
#include <nlohmann/json.hpp>

namespace bench {
namespace {

struct Percentile {
  const char* label;
  const char* field;
  double share;
};

constexpr std::array<Percentile, 4> kPercentiles{{{"p50", "p50_ns", 0.5},
                                                  {"p90", "p90_ns", 0.9},
                                                  {"p99", "p99_ns", 0.99},
                                                  {"p99.9", "p999_ns", 0.999}}};

double seconds_of(const Summary& summary) {
  return summary.ops == 0 ? 0 : std::chrono::duration<double>(summary.end - summary.start).count();
}

uint64_t rate_of(const Summary& summary) {
  const double seconds = seconds_of(summary);
  if (seconds == 0) return 0;
  return static_cast<uint64_t>(std::round(static_cast<double>(summary.ops) / seconds));
}

std::string time_text(uint64_t ns) {
  if (ns < 1000) return fmt::format("{} ns", ns);
  const double us = static_cast<double>(ns) / 1000;
  return us < 1000 ? fmt::format("{:.2f} µs", us) : fmt::format("{:.2f} ms", us / 1000);
}

}  // namespace

Summary& Summary::operator+=(const Summary& other) {
  start = std::min(start, other.start);
  end = std::max(end, other.end);
  ops += other.ops;
  hits += other.hits;
  misses += other.misses;
  add_errors(other);
  latency_ns += other.latency_ns;
  return *this;
}

void Summary::add_errors(const Summary& other) {
  for (const auto& [name, count] : other.errors) errors[name] += count;
  if (first_error.empty()) first_error = other.first_error;
}

uint64_t Summary::error_count() const {
  uint64_t sum = 0;
  for (const auto& [name, count] : errors) sum += count;
  return sum;
}

std::string Summary::json() const {
  nlohmann::ordered_json object{
      {"version", kVersion},         {"ops", ops},   {"seconds", seconds_of(*this)},
      {"ops_per_s", rate_of(*this)}, {"hits", hits}, {"misses", misses}};
  for (const Percentile& each : kPercentiles) object[each.field] = latency_ns.quantile(each.share);
  object["max_ns"] = latency_ns.max();
  object["errors"] = error_count();
  object["errors_by_status"] = errors;
  object["interrupted"] = was_interrupted;
  return object.dump() + '\n';
}

std::string Summary::text() const {
  std::string text = fmt::format(
      "requests    {} in {:.3f} s{}\nthroughput  {}/s\nlatency     ", fmt::group_digits(ops),
      seconds_of(*this), was_interrupted ? ", interrupted" : "", fmt::group_digits(rate_of(*this)));
  for (const Percentile& each : kPercentiles)
    text += fmt::format("{} {}, ", each.label, time_text(latency_ns.quantile(each.share)));
  text += fmt::format("max {}\n", time_text(latency_ns.max()));
  if (hits + misses != 0) {
    text += fmt::format("found       {} hits, {} misses\n", fmt::group_digits(hits),
                        fmt::group_digits(misses));
  }
  text += fmt::format("errors      {}\n", fmt::group_digits(error_count()));
  for (const auto& [name, count] : errors)
    text += fmt::format("            {} {}\n", fmt::group_digits(count), name);
  return text;
}

}  // namespace bench
