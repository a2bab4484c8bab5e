#pragma once

#include "tools/skerry/config/settings.hpp"

namespace skerry {

// Takes out what memcached starts with but Skerry has no use for, and notes a warning for each.
void drop_unused(Settings& settings);

// Refuses, by name, settings that ask for a missing feature, that do not go together, or that lack
// the one which gives them a use. Throws xseg::UsageError.
void check_modes(const Settings& settings);

}  // namespace skerry
