#pragma once

// memcached reads most numbers with atoi, so it starts with values that are not quite numbers.

#include <optional>

#include "tools/skerry/config/catalog.hpp"

namespace skerry {

// Whether memcached starts with this value, though it sets nothing that Skerry could follow.
bool is_void_in_memcached(const xseg::Setting& setting, std::string_view value);

// What memcached makes of a value that its type refuses. Nothing if it refuses it too.
std::optional<std::string> as_memcached_reads(const xseg::Setting& setting, std::string_view value);

}  // namespace skerry
