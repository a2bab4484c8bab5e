#include "peers/proxy/reports.hpp"

#include <fmt/format.h>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/items/topics.hpp"

namespace proxy {
namespace {

constexpr int kReportVersion = 1;

// By memcached's names.
constexpr auto kSums = std::to_array<std::string_view>(
    {"curr_items", "bytes", "limit_maxbytes", "total_items", "evictions"});

}  // namespace

xtypes::Xjob<std::string> figures_of(const Fleet& fleet, const Roster& roster) {
  std::deque<Exchange> exchanges;
  for (const ServerId id : fleet.listed()) {
    exchanges.emplace_back(roster.connection(id), xseg::Command{xseg::Op::kControl, "stats"});
  }
  items::Figures figures;
  for (Exchange& exchange : exchanges) {
    const xseg::Result stats = co_await exchange;
    const std::string_view lines = stats.status == xseg::Status::kOk ? stats.value : "";
    for (const std::string_view name : kSums) {
      const std::string sum = std::string(items::kOfBackends).append(name);
      const std::string_view text = memcached::client::stat_in(lines, name);
      figures.set(sum, figures[sum] + bytes::parse_unsigned(text).value_or(0));
    }
  }
  figures.set("scope", static_cast<uint64_t>(items::Scope::kProxy));
  figures.set("evicts", 1);
  figures.set("shows_cas", 1);
  figures.add_own_cpu_time();
  co_return figures.text();
}

// An address is all digits and punctuation, so nothing here needs escaping.
std::string report_of(Fleet& fleet, xseg::Seconds now) {
  const Fleet::Snapshot known = fleet.snapshot();
  std::vector<std::string> servers;
  for (const ServerId id : fleet.listed()) {
    const Fleet::View& view = known.servers[id];
    servers.push_back(fmt::format(
        R"({{"address":"{}","weight":{},"state":"{}","refilling":{},"owed_kib":{},"owes_flush":{}}})",
        fleet.server(id).id, fleet.server(id).member.weight, name_of(view.standing),
        view.refill_until > now, fleet.pages_of(id) * sizeof(DebtPage) / 1024,
        fleet.flush_debt(id).has_value()));
  }
  return fmt::format(R"({{"version":{},"replicas":{},"servers":[{}]}})", kReportVersion,
                     fleet.settings().list.replicas, fmt::join(servers, ","));
}

}  // namespace proxy
