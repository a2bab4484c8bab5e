#include "peers/proxy/reports.hpp"

#include <fmt/format.h>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/bytes/escape.hpp"
#include "peers/common/items/topics.hpp"
#include "peers/common/memcached/words.hpp"

namespace proxy {
namespace {

constexpr int kReportVersion = 1;

// Maps one of memcached's statistics to one of ours. A table keeps a command's rows together.
struct StatMapping {
  std::string_view command;
  std::string_view theirs;
  std::string_view ours;
  bool is_summed = true;  // Otherwise the highest value counts.
};

// Our names here start with items::kOfBackends.
constexpr auto kTotals = std::to_array<StatMapping>({
    {"stats", "curr_items", "backend_curr_items"},
    {"stats", "bytes", "backend_bytes"},
    {"stats", "limit_maxbytes", "backend_limit_maxbytes"},
    {"stats", "total_items", "backend_total_items"},
    {"stats", "evictions", "backend_evictions"},
});
constexpr auto kCacheFigures = std::to_array<StatMapping>({
    {"stats", "limit_maxbytes", "limit_bytes"},
    {"stats items", "number", "items"},
    {"stats items", "mem_requested", "item_bytes"},
    {"stats items", "evicted", "evicted"},
    {"stats items", "evicted_nonzero", "evicted_with_expiry"},
    {"stats items", "evicted_unfetched", "evicted_unfetched"},
    {"stats items", "reclaimed", "expired"},
    {"stats items", "expired_unfetched", "expired_unfetched"},
    {"stats items", "age", "oldest_age", false},
    {"stats items", "evicted_time", "last_evicted_age", false},
    {"stats slabs", "total_malloced", "memory_bytes"},
});

// Adds one backend's STAT lines to the figures. The size class in a name is ignored.
void add_stats(std::string_view lines, std::string_view command, std::span<const StatMapping> table,
               items::Stats& figures) {
  for (; !lines.empty(); lines.remove_prefix(lines.find('\n') + 1)) {
    const memcached::Arguments words(lines.substr(0, lines.find('\n')));
    const std::string_view name = words[1].substr(words[1].rfind(':') + 1);
    const std::optional<uint64_t> number = bytes::parse_unsigned(words[2]);
    for (const StatMapping& row : table) {
      if (!number || row.command != command || row.theirs != name) continue;
      const uint64_t before = figures[row.ours];
      figures.set(row.ours, row.is_summed ? before + *number : std::max(before, *number));
    }
  }
}

// Sends each command of the table to all backends, and returns the figures with their answers
// added.
xtypes::Xjob<std::string> gather_stats(const ConnectionPool& pool,
                                       std::span<const StatMapping> table,
                                       std::string_view items_name, items::Stats figures) {
  std::string_view command;
  for (const StatMapping& row : table) {
    if (std::exchange(command, row.command) == row.command) continue;
    std::deque<BackendCall> calls = pool.broadcast(command);
    for (BackendCall& call : calls) {
      const xseg::Result stats = co_await call;
      if (stats.status != xseg::Status::kOk) continue;
      // Each backend has one item that is the proxies' own.
      const auto items = [&] { return figures[items_name]; };
      const uint64_t before = items();
      add_stats(stats.value, command, table, figures);
      if (items() != before) figures.set(items_name, items() - 1);
    }
  }
  co_return figures.text();
}

std::string for_json(std::string_view text) {
  return bytes::percent_encoded(
      text, [](unsigned char c) { return c >= ' ' && c < 0x7f && c != '"' && c != '\\'; });
}

std::string_view state_of(const BackendInfo& info, bool is_serving) {
  if (info.health == Health::kDown) return "down";
  if (info.can_read()) return is_serving ? "up" : "awaited";
  if (info.health == Health::kConnecting) return "awaited";
  return info.phase == Phase::kOut && info.is_overdue ? "down" : "joining";
}

}  // namespace

xtypes::Xjob<std::string> stats_of(const ConnectionPool& pool) {
  items::Stats figures;
  for (const StatMapping& row : kTotals) figures.set(row.ours, 0);
  figures.set("scope", static_cast<uint64_t>(items::Scope::kProxy));
  figures.set("evicts", 1);
  figures.set("shows_cas", 1);
  figures.add_own_cpu_time();
  return gather_stats(pool, kTotals, "backend_curr_items", std::move(figures));
}

xtypes::Xjob<std::string> backend_stats_of(const ConnectionPool& pool) {
  return gather_stats(pool, kCacheFigures, "items", {});
}

std::string report_of(BackendSet& backends, const ConnectionPool& pool, xseg::Seconds now) {
  const Snapshot& snapshot = pool.snapshot();
  const bool is_serving = pool.has_lease() && snapshot.pause != Pause::kAll;
  const BackendList list = snapshot.routing ? snapshot.routing->list() : backends.settings().rules;
  std::map<BackendId, std::pair<uint64_t, std::string>> weights_and_zones;
  for (const BackendList::Member& member : list.members) {
    weights_and_zones[member.backend].first += member.weight;
    weights_and_zones[member.backend].second = member.zone;
  }
  std::vector<std::string> rows;
  for (const BackendId id : snapshot.listed) {
    const BackendSet::LiveState live = backends.live_state(id);
    rows.push_back(fmt::format(
        R"({{"address":"{}","weight":{},"zone":"{}","state":"{}","refilling":{},"owed_kib":{},)"
        R"("owes_flush":{}}})",
        for_json(snapshot[id].backend->label()), weights_and_zones[id].first,
        for_json(weights_and_zones[id].second), state_of(snapshot[id], is_serving),
        snapshot.is_refilling(id, now), live.pages * sizeof(KeyPage) / 1024,
        live.pending_flush.has_value()));
  }
  return fmt::format(R"({{"version":{},"replicas":{},"has_lease":{},"servers":[{}]}})",
                     kReportVersion, list.replicas, pool.has_lease(), fmt::join(rows, ","));
}

}  // namespace proxy
