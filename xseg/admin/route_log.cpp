#include "xseg/admin/route_log.hpp"

#include <numeric>

#include <fmt/format.h>

namespace xseg {

std::string_view name_of(RouteChange::Kind kind) {
  constexpr auto kNames = std::to_array<std::string_view>({"plug", "unplug", "set_next", "death"});
  static_assert(kNames.size() == RouteChange::kKinds);
  return kNames.at(static_cast<size_t>(kind));
}

std::string text_of(const RouteChange& change) {
  constexpr std::array<const char*, RouteChange::kKinds> kTexts{
      "{} was plugged in before {}", "{} was unplugged from before {}", "{} was routed to {}",
      "{} has died, and its requests go straight to {}"};
  const bool is_last = change.kind == RouteChange::Kind::kPlug && change.next.size == 0;
  const char* const text = is_last ? "{} was plugged in" : kTexts[raw(change.kind) % kTexts.size()];
  return fmt::format(fmt::runtime(text), change.port.view(), change.next.view());
}

ChangeCounts count_changes(const RouteTable& table) {
  const Epoch epoch = table.epoch;
  ChangeCounts counts{};
  std::ranges::copy(table.change_counts[epoch.half_in_force()], counts.begin());
  return table.epoch.load() == epoch ? counts : count_changes(table);
}

std::vector<RouteChange> changes_since(const RouteTable& table, uint64_t seen, uint64_t most) {
  most = std::min<uint64_t>(most, limits::kRouteChanges - 1);
  for (;;) {
    const ChangeCounts counts = count_changes(table);
    const uint64_t latest = std::reduce(counts.begin(), counts.end());
    std::vector<RouteChange> changes;
    for (uint64_t number = std::max(seen, latest - std::min(latest, most)); number < latest;)
      changes.push_back(table.log[++number % limits::kRouteChanges]);
    std::atomic_thread_fence(std::memory_order_acquire);
    if (count_changes(table) == counts) return changes;  // Invariant 4.
  }
}

}  // namespace xseg
