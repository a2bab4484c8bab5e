#pragma once

#include "tools/skerry/config/settings.hpp"
#include "tools/skerry/machine.hpp"

namespace skerry {

// Chooses what was left to the machine. Of memcached's flags, it lowers those that are too high,
// and notes a warning for each. Throws xseg::Error for what else the machine cannot give.
void fit_to_machine(Settings& settings, const Machine& machine);
// Raises this process's limits to what the settings need, and warns where it cannot.
void raise_limits(const Settings& settings);

}  // namespace skerry
