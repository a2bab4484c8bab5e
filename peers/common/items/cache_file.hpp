#pragma once

// The file that holds a cache between the runs of cached.
//
// A killed process leaves all its stores in the file's pages, and the cache recovers from that. A
// power cut leaves a disk with pages of different ages, and nothing recovers from that. So a file
// that is in use names the current boot, and one that is closed has been written out and has
// checksums.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>

#include "xtypes/xcache/shard.hpp"

namespace items {

// What a file of items holds. Each reason is a clause without a full stop.
struct CacheFileContents {
  enum class Kind : uint8_t {
    kNothing,     // It is empty or blank, or was never finished.
    kCache,       // A cache that can be opened.
    kWrongSize,   // The same, once the file has its old size again.
    kDamaged,     // A cache of which nothing can be kept.
    kUnsuitable,  // A cache of another size or version, or one that lost power.
    kForeign,     // Nothing shows that Skerry wrote it.
  };

  Kind kind;
  std::string reason{};  // Unless it is kNothing or kCache.
  uint64_t hash_seed = 0;
};

// Examines the header of a file that is to hold a cache of `bytes`, and calls the file `what`. It
// only reads, and the file may be in use. It throws xseg::Error if the file cannot be read.
CacheFileContents examine_cache_file(int fd, size_t bytes, const std::string& what);

// Whether the file has no disk behind it.
bool is_in_memory(int fd);

// For the one process that may change the file. `memory` maps all of it. They throw xseg::Error.

// Whether a kCache was closed by the first release, which wrote no checksums.
bool is_closed_without_checksums(std::span<std::byte> memory);
// For a kCache, before `mark_in_use`. If the file was closed, this reads all of it and drops what
// is damaged. Returns whether there was any damage.
bool repair_if_closed(std::span<std::byte> memory, xtypes::Hasher hasher);
// Marks the file as in use in this boot, durably. Call it before the cache is opened, and if the
// contents are to be discarded, after that.
void mark_in_use(int fd, std::span<std::byte> memory);
// Waits until the disk, if there is one, has every change so far. Any process may call this one.
void write_out(int fd, std::span<std::byte> memory);
// Adds checksums, writes the file out, and then marks it as closed. Nothing may change it
// afterwards.
void mark_closed(int fd, std::span<std::byte> memory);

}  // namespace items
