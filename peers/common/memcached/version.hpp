#pragma once

#include <string_view>

namespace memcached {

// The memcached release whose behaviour Skerry follows, and which it reports as its version.
// Clients parse this to decide which commands they may send.
constexpr std::string_view kVersion = "1.6.45";

}  // namespace memcached
