#pragma once

// How --ring begins, for each kind of store.

#include <string_view>

namespace ring {

constexpr std::string_view kFileScheme = "file:";
constexpr std::string_view kEtcdScheme = "etcd://";

}  // namespace ring
