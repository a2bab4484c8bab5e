#include "peers/frontend/statistics.hpp"

#include <sys/resource.h>

#include <fmt/format.h>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/memcached/words.hpp"
#include "peers/frontend/counters.hpp"
#include "xseg/command_line.hpp"

namespace frontend {
namespace {

using Numbers = std::vector<std::pair<std::string_view, uint64_t>>;

struct Renaming {
  std::string_view shown;
  std::string_view downstream;
};

constexpr auto kLevels = std::to_array<Renaming>({
    {"limit_maxbytes", "memory_bytes"},
    {"hash_bytes", "index_bytes"},
    {"bytes", "item_bytes"},
    {"curr_items", "items"},
});
constexpr auto kCounts = std::to_array<Renaming>({
    {"get_expired", "found_expired"},
    {"total_items", "stored"},
    {"expired_unfetched", "expired_unfetched"},
    {"evicted_unfetched", "evicted_unfetched"},
    {"evictions", "evicted"},
    {"reclaimed", "expired"},
    {"moved_bytes", "moved_bytes"},
});

// Those of the names that `downstream` has a number for.
Numbers pick(std::span<const Renaming> names, std::string_view downstream) {
  std::map<std::string_view, uint64_t> given;
  while (!downstream.empty()) {
    std::string_view line = downstream.substr(0, downstream.find('\n'));
    downstream.remove_prefix(std::min(line.size() + 1, downstream.size()));
    const std::string_view name = memcached::take_word(line);
    if (const auto number = bytes::parse_unsigned(line)) given[name] = *number;
  }
  Numbers numbers;
  for (const Renaming& name : names) {
    if (given.contains(name.downstream)) numbers.emplace_back(name.shown, given[name.downstream]);
  }
  return numbers;
}

Numbers counts(const xseg::Binding& binding, std::string_view downstream) {
  Numbers numbers;
  for (size_t i = 0; i < kCounterNames.size(); ++i) {
    numbers.emplace_back(kCounterNames[i],
                         xseg::counter_total(binding.segment().control(), binding.record(), i));
  }
  for (const auto& number : pick(kCounts, downstream)) numbers.push_back(number);
  return numbers;
}

std::string seconds_text(timeval time) {
  return fmt::format("{}.{:06}", time.tv_sec, time.tv_usec);
}

}  // namespace

std::vector<memcached::Stat> Statistics::report(const xseg::Loop& loop,
                                                std::string_view downstream) const {
  rusage usage{};
  ::getrusage(RUSAGE_SELF, &usage);
  std::vector<memcached::Stat> stats{
      {"pid", std::to_string(::getpid())},
      {"uptime", std::to_string(loop.now() - started_)},
      {"time", std::to_string(loop.now())},
      {"version", std::string(memcached::kVersion)},
      {"skerry_version", std::string(xseg::version())},
      {"pointer_size", std::to_string(8 * sizeof(void*))},
      {"rusage_user", seconds_text(usage.ru_utime)},
      {"rusage_system", seconds_text(usage.ru_stime)},
      {"threads", std::to_string(loop.binding().record().threads)},
      {"max_connections", std::to_string(lobby_.limit())},
      {"curr_connections", std::to_string(lobby_.connections())},
  };
  for (const auto& [name, level] : pick(kLevels, downstream)) {
    stats.emplace_back(name, std::to_string(level));
  }
  const std::lock_guard lock(mutex_);
  for (const auto& [name, count] : counts(loop.binding(), downstream)) {
    const auto base = at_reset_.find(name);
    const uint64_t before = base == at_reset_.end() ? 0 : std::min(base->second, count);
    stats.emplace_back(name, std::to_string(count - before));
  }
  return stats;
}

void Statistics::reset(const xseg::Loop& loop, std::string_view downstream) {
  const std::lock_guard lock(mutex_);
  for (const auto& [name, count] : counts(loop.binding(), downstream)) at_reset_[name] = count;
}

}  // namespace frontend
