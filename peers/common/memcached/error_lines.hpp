#pragma once

#include "xseg/command.hpp"

namespace memcached {

// The text protocol's reply, with its line ending, for any status but kOk. The frontend sends these
// lines, and `skerry import` recognises them.
std::string_view error_line_of(xseg::Status status);

}  // namespace memcached
