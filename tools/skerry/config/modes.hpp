#pragma once

#include "tools/skerry/config/settings.hpp"

namespace skerry {

// Refuses, by name, settings that do not go together or that lack the one which gives them a use.
// Throws xseg::UsageError.
void check_modes(const Settings& settings);

}  // namespace skerry
