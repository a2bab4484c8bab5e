#pragma once

#include "xseg/settings/config.hpp"
#include "xtypes/xcache/reserve_table.hpp"

namespace items {

// Reads the values of --reserve. Throws xseg::UsageError for a malformed one, for a prefix that is
// given twice, and for too many.
xtypes::ReserveTable read_reserves(const xseg::Config& config);

}  // namespace items
