#pragma once

#include "tools/skerry/config/settings.hpp"

namespace skerry {

// Refuses the settings of memcached that ask for a feature which Skerry lacks. Takes out those that
// Skerry has no use for, and notes a warning for each. Throws xseg::UsageError.
void drop_or_refuse_unsupported(Settings& settings);

}  // namespace skerry
