#pragma once

#include "peers/scriptd/workshop.hpp"

namespace scriptd {

// Frees the scripts that are no longer in use, and loads afresh those that keep too much memory.
// Run one at a time.
Xjob<> tidy_scripts(Workshop& shop);

}  // namespace scriptd
