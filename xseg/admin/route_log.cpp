#include "xseg/admin/route_log.hpp"

#include <numeric>

#include <fmt/format.h>

namespace xseg {
namespace {

uint64_t latest_change(const RouteTable& table) {
  const ChangeCounts counts = count_changes(table);
  return std::reduce(counts.begin(), counts.end());
}

}  // namespace

std::string_view name_of(RouteChange::Kind kind) {
  constexpr auto kNames = std::to_array<std::string_view>({"plug", "unplug", "set_next", "death"});
  static_assert(kNames.size() == RouteChange::kKinds);
  return kNames.at(static_cast<size_t>(kind));
}

std::string text_of(const RouteChange& change) {
  const std::string_view port = change.port.view();
  const std::string_view next = change.next.view();
  switch (change.kind) {
    case RouteChange::Kind::kPlug:
      return fmt::format("{} was plugged in{}{}", port, next.empty() ? "" : " before ", next);
    case RouteChange::Kind::kUnplug:
      return fmt::format("{} was unplugged from before {}", port, next);
    case RouteChange::Kind::kSetNext:
      return fmt::format("{} was routed to {}", port, next);
    case RouteChange::Kind::kDeath:
      break;
  }
  return fmt::format("{} has died, and its requests go straight to {}", port, next);
}

ChangeCounts count_changes(const RouteTable& table) {
  ChangeCounts counts{};
  Epoch epoch{};
  do {
    epoch = table.epoch;
    std::ranges::copy(table.change_counts[epoch.half_in_force()], counts.begin());
  } while (table.epoch.load() != epoch);
  return counts;
}

std::vector<RouteChange> changes_since(const RouteTable& table, uint64_t seen, uint64_t most) {
  most = std::min<uint64_t>(most, limits::kRouteChanges - 1);
  for (;;) {
    const uint64_t latest = latest_change(table);
    std::vector<RouteChange> changes;
    for (uint64_t number = std::max(seen, latest - std::min(latest, most)) + 1; number <= latest;
         ++number) {
      changes.push_back(table.log[number % limits::kRouteChanges]);
    }
    std::atomic_thread_fence(std::memory_order_acquire);
    if (latest_change(table) == latest) return changes;  // Invariant 4.
  }
}

}  // namespace xseg
