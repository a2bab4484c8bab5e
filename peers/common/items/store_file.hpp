#pragma once

// The file that holds a cache between the runs of cached.
//
// A killed process leaves all its stores in the file's pages, and the cache recovers from that. A
// power cut leaves a disk with pages of different ages, and nothing recovers from that. So the file
// names the boot in which it was last used, and says whether it was written out since.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>

namespace items {

// The hash seed of the cache in a file, if it can be opened as one of `bytes`. Nothing if the file
// is empty, blank or was never finished. Otherwise it throws xseg::Error, which calls the file
// `what` and gives the reason as a clause without a full stop. It only reads, and the file may be
// in use.
std::optional<uint64_t> seed_of_store(int fd, size_t bytes, const std::string& what);

// Whether the file has no disk behind it.
bool is_in_memory(int fd);

// For the one process that may change the file. `memory` maps all of it. They throw xseg::Error.

// Marks the file as in use in this boot, durably. Call it before the cache is opened, and if the
// contents are to be discarded, after that.
void mark_in_use(int fd, std::span<std::byte> memory);
// Waits until the disk, if there is one, has every change so far. Any process may call this one.
void write_out(int fd, std::span<std::byte> memory);
// Writes the file out, and then marks it as closed cleanly. Nothing may change it afterwards.
void mark_closed(int fd, std::span<std::byte> memory);

}  // namespace items
