#include "peers/proxy/reports.hpp"

#include <fmt/format.h>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/bytes/escape.hpp"
#include "peers/common/items/topics.hpp"
#include "peers/common/memcached/words.hpp"

namespace proxy {
namespace {

constexpr int kReportVersion = 1;

// By memcached's names.
constexpr auto kSums = std::to_array<std::string_view>(
    {"curr_items", "bytes", "limit_maxbytes", "total_items", "evictions"});

// From memcached's names in `stats`, `stats items` and `stats slabs` to those of a cache's figures.
struct Translation {
  std::string_view command;
  std::string_view theirs;
  std::string_view ours;
  bool is_summed = true;  // Otherwise the highest counts.
};
constexpr std::array kCommands{"stats", "stats items", "stats slabs"};
constexpr auto kTranslations = std::to_array<Translation>({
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

// Calls `visit` for each number that a server answers the command with. A name comes without its
// size class.
xtypes::Xjob<> gather_stats(const Fleet& fleet, const Roster& roster, std::string_view command,
                            std::function<void(std::string_view name, uint64_t number)> visit) {
  std::deque<Exchange> exchanges;
  for (const ServerId id : fleet.listed()) {
    exchanges.emplace_back(roster.connection(id), xseg::Command{xseg::Op::kControl, command});
  }
  for (Exchange& exchange : exchanges) {
    const xseg::Result stats = co_await exchange;
    for (std::string_view lines = stats.status == xseg::Status::kOk ? stats.value : "";
         !lines.empty();) {
      const memcached::Arguments words(lines.substr(0, lines.find('\n')));
      lines.remove_prefix(lines.find('\n') + 1);
      const std::optional<uint64_t> number = bytes::parse_unsigned(words[2]);
      if (number) visit(words[1].substr(words[1].rfind(':') + 1), *number);
    }
  }
}

}  // namespace

xtypes::Xjob<std::string> figures_of(const Fleet& fleet, const Roster& roster) {
  items::Stats figures;
  const auto sum_of = [](std::string_view name) {
    return std::string(items::kOfBackends).append(name);
  };
  for (const std::string_view name : kSums) figures.set(sum_of(name), 0);
  const auto add = [&](std::string_view name, uint64_t number) {
    if (std::ranges::count(kSums, name) != 0)
      figures.set(sum_of(name), figures[sum_of(name)] + number);
  };
  xtypes::Xjob<> gathering = gather_stats(fleet, roster, "stats", add);
  co_await gathering;
  figures.set("scope", static_cast<uint64_t>(items::Scope::kProxy));
  figures.set("evicts", 1);
  figures.set("shows_cas", 1);
  figures.add_own_cpu_time();
  co_return figures.text();
}

xtypes::Xjob<std::string> backend_figures_of(const Fleet& fleet, const Roster& roster) {
  items::Stats figures;
  for (const char* const command : kCommands) {
    const auto add = [&](std::string_view name, uint64_t number) {
      for (const Translation& row : kTranslations) {
        if (row.command != command || row.theirs != name) continue;
        const uint64_t before = figures[row.ours];
        figures.set(row.ours, row.is_summed ? before + number : std::max(before, number));
      }
    };
    xtypes::Xjob<> gathering = gather_stats(fleet, roster, command, add);
    co_await gathering;
  }
  co_return figures.text();
}

std::string report_of(Fleet& fleet, xseg::Seconds now) {
  const Fleet::Snapshot known = fleet.snapshot();
  // Only a path can have other bytes.
  const auto fits_json = [](unsigned char c) {
    return c >= ' ' && c < 0x7f && c != '"' && c != '\\';
  };
  std::vector<std::string> servers;
  for (const ServerId id : fleet.listed()) {
    const Fleet::View& view = known.servers[id];
    servers.push_back(fmt::format(
        R"({{"address":"{}","weight":{},"state":"{}","refilling":{},"owed_kib":{},"owes_flush":{}}})",
        bytes::percent_encoded(fleet.server(id).id, fits_json), fleet.server(id).weight,
        name_of(view.standing), view.refill_until > now,
        fleet.pages_of(id) * sizeof(DebtPage) / 1024, fleet.flush_debt(id).has_value()));
  }
  return fmt::format(R"({{"version":{},"replicas":{},"servers":[{}]}})", kReportVersion,
                     fleet.settings().list.replicas, fmt::join(servers, ","));
}

}  // namespace proxy
