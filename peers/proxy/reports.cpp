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
                                       std::span<const StatMapping> table, items::Stats figures) {
  std::string_view command;
  for (const StatMapping& row : table) {
    if (std::exchange(command, row.command) == row.command) continue;
    std::deque<BackendCall> calls = pool.broadcast(command);
    for (BackendCall& call : calls) {
      const xseg::Result stats = co_await call;
      if (stats.status == xseg::Status::kOk) add_stats(stats.value, command, table, figures);
    }
  }
  co_return figures.text();
}

}  // namespace

xtypes::Xjob<std::string> stats_of(const ConnectionPool& pool) {
  items::Stats figures;
  for (const StatMapping& row : kTotals) figures.set(row.ours, 0);
  figures.set("scope", static_cast<uint64_t>(items::Scope::kProxy));
  figures.set("evicts", 1);
  figures.set("shows_cas", 1);
  figures.add_own_cpu_time();
  return gather_stats(pool, kTotals, std::move(figures));
}

xtypes::Xjob<std::string> backend_stats_of(const ConnectionPool& pool) {
  return gather_stats(pool, kCacheFigures, {});
}

std::string report_of(BackendSet& backends, xseg::Seconds now) {
  const BackendSet::Snapshot snapshot = backends.snapshot();
  // Only the path of a Unix socket can have bytes that need escaping.
  const auto fits_json = [](unsigned char c) {
    return c >= ' ' && c < 0x7f && c != '"' && c != '\\';
  };
  std::vector<std::string> rows;
  for (const BackendId id : backends.listed()) {
    const BackendSet::Info& view = snapshot.backends[id];
    const BackendSet::LiveState live = backends.live_state(id);
    rows.push_back(fmt::format(
        R"({{"address":"{}","weight":{},"state":"{}","refilling":{},"owed_kib":{},"owes_flush":{}}})",
        bytes::percent_encoded(backends.backend(id).id, fits_json), backends.backend(id).weight,
        name_of(view.health), view.refill_until > now, live.pages * sizeof(KeyPage) / 1024,
        live.pending_flush.has_value()));
  }
  return fmt::format(R"({{"version":{},"replicas":{},"servers":[{}]}})", kReportVersion,
                     backends.settings().list.replicas, fmt::join(rows, ","));
}

}  // namespace proxy
