#pragma once

// The prefixes of --ring that select a kind of list store.

#include <string_view>

namespace ring {

constexpr std::string_view kFileScheme = "file:";
constexpr std::string_view kEtcdScheme = "etcd://";

}  // namespace ring
