#pragma once

// The reports of the `stats` commands, under memcached's names. In each function, `cache` is the
// pipeline's answer to items::kStatsTopic.

#include "peers/frontend/admin/commands.hpp"

namespace frontend::admin {

AdminStep general_report(Context context, const items::Stats& cache);
AdminStep settings_report(Context context, const items::Stats& cache);
AdminStep items_report(Context context, const items::Stats& cache);
AdminStep slabs_report(Context context, const items::Stats& cache);
// Lists the connections from this descriptor on, a page at a time. Zero also lists the listeners.
AdminStep connections_report(Context context, int first_fd);

// In counts.cpp: the counts that `stats reset` sets to zero. The underlying counters never fall, so
// a reset records their values, and `counts_of` subtracts those.
using Counts = std::map<std::string_view, uint64_t>;
Counts counts_of(Context context, const items::Stats& cache);
void reset_counts(Context context, const items::Stats& cache);

}  // namespace frontend::admin
