// The counts that `stats` shows and `stats reset` sets to zero.

#include "peers/frontend/admin/reports.hpp"
#include "peers/frontend/counters.hpp"

namespace frontend::admin {
namespace {

std::string at_reset(std::string_view name) {
  return std::string(RuntimeSettings::kAtReset).append(name);
}

Counts totals(const xseg::Binding& frontend, const items::Stats& cache) {
  Counts counts{
      {"get_expired", cache["found_expired"]},
      {"total_items", cache["stored"]},
      {"expired_unfetched", cache["expired_unfetched"]},
      {"evicted_unfetched", cache["evicted_unfetched"]},
      {"evicted_nonzero", cache["evicted_with_expiry"]},
      {"evictions", cache["evicted"]},
      {"reclaimed", cache["expired"]},
      {"moved_bytes", cache["moved_bytes"]},
  };
  const xseg::Totals own(frontend.control(), frontend.record().port);
  counts["direct_reads"] = own[xseg::TransportCounter::kDirectReads];
  for (size_t i = 0; i < kCounters.size(); ++i) {
    if (kCounters[i].kind == xseg::CounterKind::kCount) counts[kCounters[i].name.view()] = own[i];
  }
  return counts;
}

}  // namespace

Counts counts_of(Context context, const items::Stats& cache) {
  const RuntimeSettings::Changes changes = context.shared.runtime_settings.changes();
  Counts counts = totals(context.loop.binding(), cache);
  for (auto& [name, count] : counts) {
    const auto before = changes.find(at_reset(name));
    if (before != changes.end()) count -= std::min(count, before->second.value);
  }
  return counts;
}

void reset_counts(Context context, const items::Stats& cache) {
  for (const auto& [name, count] : totals(context.loop.binding(), cache))
    context.shared.runtime_settings.set(at_reset(name), count);
}

}  // namespace frontend::admin
