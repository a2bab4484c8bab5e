#pragma once

#include <string_view>

#include "peers/common/ring/range.hpp"

namespace ring {

// A key's position on the ring: XXH3-64 with no seed. It must be the same on every node and in
// every release.
Hash hash_of(std::string_view key);

}  // namespace ring
