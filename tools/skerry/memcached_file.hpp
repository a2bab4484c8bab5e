#pragma once

// The files that memcached's own `-e` leaves: its slab pages at PATH, and after a stop by SIGUSR1,
// its settings at PATH.meta. Each function may throw xseg::Error.

#include <string>

namespace skerry {

// Whether memcached wrote the open file at `path`, however it ended.
bool is_memcached_file(int fd, const std::string& path);

// memcached takes no lock. So this throws if any other process has the file open, as far as the
// kernel tells.
void check_memcached_has_left(int fd, const std::string& path);

// With PATH.meta still there, a later memcached would take Skerry's bytes for its own items. A file
// of that name that memcached did not write stays.
void remove_memcached_metadata(const std::string& path);

}  // namespace skerry
