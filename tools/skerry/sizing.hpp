#pragma once

#include "tools/skerry/config/settings.hpp"
#include "xseg/os/machine.hpp"

namespace skerry {

using xseg::Machine;

// Fits -m, -I, -t and -k to the machine. It chooses -t if that was not given. It lowers a value
// that is too high but that memcached would start with, and adds a warning to `settings`. Throws
// xseg::Error if -m and --object-memory do not fit together.
void fit_to_machine(Settings& settings, const Machine& machine);
// Raises this process's limits on core files and open files, as -r and -c need. Logs a warning if
// the limit on open files stays too low.
void raise_limits(const Settings& settings);

}  // namespace skerry
