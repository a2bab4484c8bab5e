#include "peers/common/ring/hash.hpp"

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace ring {

Hash hash_of(std::string_view key) { return XXH3_64bits(key.data(), key.size()); }

}  // namespace ring
