#pragma once

// Identifies the file that keeps cached's items between runs. Both `skerry` and cached examine it,
// and only the holder of the lock on its first byte changes it: see open_state.hpp.
//
// A killed process leaves all its stores in the file's pages, and the cache recovers from that. A
// power cut leaves a disk with pages of different ages, and nothing recovers from that. So the
// header's OpenState tells the two apart: a file that is in use has the id of the current boot, and
// a closed file has been synced and has checksums.

#include <cstddef>
#include <cstdint>
#include <string>

#include "xseg/segment.hpp"
#include "xtypes/xcache/shard.hpp"

namespace items {

using BootId = decltype(xtypes::CacheHeader::OpenState::boot);

// The kernel's id of the current boot, or all zeros if the kernel does not give one.
BootId this_boot();

// A closed file has this text in place of the boot id, and at the start of one free slab. The
// second copy identifies the file even if its header is lost. Another layout version needs another
// text.
constexpr BootId kClosedMark{"Skerry's items, layout 1, closed with checksums"};
// The hash function of cached's cache. Each checksum brings its own seed.
constexpr xtypes::Hasher kChecksumHasher{xseg::hash_key, 0};

// Whether the file was closed with checksums. Any one of three fields says so, so that damage to
// one of them cannot turn the checks off.
inline bool claims_checksums(const xtypes::CacheHeader::OpenState& open_state) {
  return open_state.boot == kClosedMark || open_state.checksum != 0 || open_state.is_closed > 1;
}

// What a file of items holds.
struct CacheFileContents {
  enum class Kind : uint8_t {
    kNothing,     // The file is empty or blank, or its formatting never finished.
    kCache,       // A cache that can be opened.
    kWrongSize,   // A cache that can be opened once the file has its old size again.
    kDamaged,     // A cache of which nothing can be kept.
    kUnsuitable,  // A cache of another version, or one that was open at a power cut.
    kForeign,     // Nothing shows that Skerry wrote it.
  };

  Kind kind;
  std::string reason{};  // A clause without a full stop. Empty for kNothing and kCache.
  // The rest is for kCache and kWrongSize.
  uint64_t hash_seed = 0;
  xtypes::Geometry geometry{};
  size_t asked_bytes = 0;  // The -m of the last start.
  bool has_flash_tier = false;
};

// Examines the header of a file that is to hold a cache of `bytes`. Messages call the file `what`.
// This only reads, so the file may be in use. Throws xseg::Error if the file cannot be read.
CacheFileContents examine_cache_file(int fd, size_t bytes, const std::string& what);

// Whether a cache can serve a start with `bytes` as it is, by growing or by lowering its limit. If
// not, its shards and slabs are too far from those of that size, and the items have to be copied.
// A copy has no flash tier, so a cache with one grows in place as far as it can.
bool suits_in_place(const CacheFileContents& contents, size_t bytes);

// Whether the file has no disk behind it.
bool is_in_memory(int fd);

}  // namespace items
