#pragma once

#include <string>
#include <vector>

#include "tools/skerry/config/settings.hpp"

namespace skerry {

// Reads flags as memcached does: a word that belongs to no flag is ignored, and nothing after -h,
// -V or -i is read. The words are those after the program's name. Throws xseg::UsageError. Only one
// thread may call it.
void read_flags(const std::vector<std::string>& words, Settings& settings,
                Settings::Source source = Settings::Source::kCommandLine);

}  // namespace skerry
