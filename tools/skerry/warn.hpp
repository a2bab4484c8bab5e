#pragma once

#include <fmt/format.h>

#include "xseg/log.hpp"

namespace skerry {

// Formats a line, and logs it as a warning.
template <typename... Args>
void warn(fmt::format_string<const Args&...> format, const Args&... args) {
  xseg::log(xseg::Level::kWarning, fmt::format(format, args...));
}

}  // namespace skerry
