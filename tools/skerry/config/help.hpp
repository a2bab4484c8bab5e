#pragma once

#include <string>

namespace skerry {

// What -h and -V print. Under the name memcached, each begins with memcached's own first line,
// which deployment tools parse to learn what they may use.
std::string help_text(bool is_called_memcached);
std::string version_text(bool is_called_memcached);

}  // namespace skerry
