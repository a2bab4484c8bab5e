#pragma once

#include "tools/skerry/config/catalog.hpp"

namespace skerry {

// The value as it is kept and passed on. Throws xseg::UsageError. `shown` names it in a message.
std::string checked_value(const Setting& setting, std::string_view shown, std::string_view value);

}  // namespace skerry
