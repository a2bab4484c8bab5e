#include "peers/frontend/admin/tally.hpp"

#include "peers/frontend/counters.hpp"

namespace frontend::admin {
namespace {

std::string at_reset(std::string_view name) {
  return std::string(Adjustments::kAtReset).append(name);
}

Counts totals(const xseg::Binding& frontend, const items::Stats& store) {
  Counts counts{
      {"get_expired", store["found_expired"]},
      {"total_items", store["stored"]},
      {"expired_unfetched", store["expired_unfetched"]},
      {"evicted_unfetched", store["evicted_unfetched"]},
      {"evicted_nonzero", store["evicted_with_expiry"]},
      {"evictions", store["evicted"]},
      {"reclaimed", store["expired"]},
      {"moved_bytes", store["moved_bytes"]},
  };
  const xseg::Totals own(frontend.control(), frontend.record().port);
  for (size_t i = 0; i < kCounters.size(); ++i) {
    if (kCounters[i].kind == xseg::CounterKind::kCount) counts[kCounters[i].name.view()] = own[i];
  }
  return counts;
}

}  // namespace

Counts counts_of(Context context, const items::Stats& store) {
  const Adjustments::Changes changes = context.shared.adjustments.changes();
  Counts counts = totals(context.loop.binding(), store);
  for (auto& [name, count] : counts) {
    const auto before = changes.find(at_reset(name));
    if (before != changes.end()) count -= std::min(count, before->second.value);
  }
  return counts;
}

void reset_counts(Context context, const items::Stats& store) {
  for (const auto& [name, count] : totals(context.loop.binding(), store)) {
    context.shared.adjustments.set(at_reset(name), count);
  }
}

}  // namespace frontend::admin
