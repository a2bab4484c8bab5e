#pragma once

// memcached reads most numbers with atoi, so it starts with values that are not quite numbers.

#include <optional>

#include "tools/skerry/config/catalog.hpp"

namespace skerry {

// Whether Skerry ignores this value, such as an empty path or a negative size, which memcached
// starts with but which has no meaning here.
bool is_ignored_value(const xseg::Setting& setting, std::string_view value);

// For a value that the setting's type refuses: the value that memcached would read, or nothing if
// memcached refuses it too.
std::optional<std::string> parse_as_memcached(const xseg::Setting& setting, std::string_view value);

}  // namespace skerry
