#pragma once

#include "tools/bench/settings.hpp"
#include "tools/bench/summary.hpp"
#include "tools/bench/workload.hpp"

namespace bench {

// Stores the keys if the workload looks for any, and then measures it. SIGINT or SIGTERM ends it
// early. Throws Error if the target cannot be reached or filled.
Summary run(const Settings& settings, const Workload& workload);

}  // namespace bench
