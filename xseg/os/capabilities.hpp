#pragma once

#include <linux/capability.h>

#include <optional>

namespace xseg {

bool has_capability(int capability);

// Gives up every capability for good, but for one that this process has and that the programs it
// runs are to have too. Throws Error.
void drop_capabilities(std::optional<int> except);

}  // namespace xseg
