#pragma once

#include <set>
#include <string>

#include "tools/skerry/config/settings.hpp"

namespace skerry {

// The settings that differ between a running server and its configuration, by their names.
struct Changes {
  std::set<std::string> live;
  std::set<std::string> for_restart;
};

// Sorts the differences by what the manifests declare. A setting also waits for a restart if one
// that it needs does, since its new value was written for the new value of that one.
Changes changes_between(const Settings& running, const Settings& wanted);

}  // namespace skerry
