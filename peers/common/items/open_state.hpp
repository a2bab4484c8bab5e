#pragma once

// Opens and closes a file of items by changing its header's OpenState, which cache_file.hpp
// explains. Only the process that holds the file's lock may call these. `memory` maps the whole
// cache. They throw xseg::Error.

#include <span>

#include "xtypes/xcache/shard.hpp"

namespace items {

// If the file was closed, reads all of it and drops what is damaged. Returns whether anything was.
// Call it on a file that holds a cache, before `mark_in_use`.
bool repair_if_closed(int fd, std::span<std::byte> memory, xtypes::Hasher hasher);
// Durably marks the file as in use in this boot. Call it before opening the cache, and after
// discarding contents that are not to be kept.
void mark_in_use(int fd, std::span<std::byte> memory);
// Adds checksums, syncs the file, and then marks it as closed. Nothing may change it afterwards.
void mark_closed(int fd, std::span<std::byte> memory);
// Syncs the file, if it is on a disk.
void write_out(int fd, std::span<std::byte> memory);

}  // namespace items
