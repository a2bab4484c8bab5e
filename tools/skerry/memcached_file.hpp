#pragma once

// Recognises the files that memcached's own `-e` leaves: its slab pages at PATH and, after a stop
// by SIGUSR1, its settings at PATH.meta. Each function may throw xseg::Error.

#include <string>

namespace skerry {

// Whether memcached wrote the open file at `path`. This works after a kill of memcached too.
bool is_memcached_file(int fd, const std::string& path);

// Throws if the kernel reports that another process has the file open. memcached takes no lock, so
// this is the only sign that it is still running.
void check_not_open_elsewhere(int fd, const std::string& path);

// Removes PATH.meta if memcached wrote it. Otherwise a later memcached would mistake Skerry's bytes
// for its own items.
void remove_memcached_metadata(const std::string& path);

}  // namespace skerry
