#pragma once

// The counts that `stats` shows and `stats reset` clears, under memcached's names. The ports'
// counters only ever rise, so a reset notes where they stood.

#include "peers/common/items/topics.hpp"
#include "peers/frontend/admin/commands.hpp"

namespace frontend::admin {

using Counts = std::map<std::string_view, uint64_t>;

// `store` is the pipeline's answer to items::kStatsTopic.
Counts counts_of(Context context, const items::Stats& store);
void reset_counts(Context context, const items::Stats& store);

}  // namespace frontend::admin
