#pragma once

#include "tools/bench/settings.hpp"
#include "tools/bench/summary.hpp"
#include "tools/bench/workload.hpp"

namespace bench {

// Runs the workload and measures it. If the workload reads or deletes, every key is stored first.
// SIGINT or SIGTERM ends the run early. Throws xseg::Error if the target cannot be reached or
// filled.
Summary run(const Settings& settings, const Workload& workload);

}  // namespace bench
