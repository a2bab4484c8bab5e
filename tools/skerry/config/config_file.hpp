#pragma once

#include "tools/skerry/config/settings.hpp"

namespace skerry {

// Reads TOML or Debian's memcached.conf, whichever the text is. Throws xseg::Error, which names
// `path` and the line.
Settings parse_config(std::string_view text, const std::string& path);

Settings read_config(const std::string& path);

}  // namespace skerry
