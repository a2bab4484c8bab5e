#include "peers/frontend/admin/tally.hpp"

#include "peers/frontend/counters.hpp"

namespace frontend::admin {
namespace {

Tally::Counts totals(const xseg::Binding& frontend, const items::Figures& store) {
  Tally::Counts counts{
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
  for (size_t i = 0; i < kCounterNames.size(); ++i) counts[kCounterNames[i]] = own[i];
  return counts;
}

}  // namespace

Tally::Counts Tally::counts(const xseg::Binding& frontend, const items::Figures& store) const {
  const std::lock_guard lock(mutex_);
  Counts counts = totals(frontend, store);
  for (const auto& [name, before] : at_reset_) counts[name] -= std::min(counts[name], before);
  return counts;
}

void Tally::reset(const xseg::Binding& frontend, const items::Figures& store) {
  const std::lock_guard lock(mutex_);
  at_reset_ = totals(frontend, store);
}

}  // namespace frontend::admin
