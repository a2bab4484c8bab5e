#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "xseg/directory.hpp"

namespace storage {

constexpr const char* kStoreFile = "store";

// Says which store a segment uses. A segment has at most one store in its life, and its file
// `store` holds this record. That file stays for as long as dirty data does, so the data can go to
// no other store. The store's superblock in turn has the name of the segment that used it last, and
// the same token. Failures throw xseg::Error.
struct StoreIdentity {
  // Reads the segment's record. Returns nothing if the segment has no store.
  static std::optional<StoreIdentity> of(const xseg::Directory& segment);
  void write_to(const xseg::Directory& segment) const;

  uint64_t token;    // Random.
  std::string path;  // Where the store was then. It may have been moved since.
};

}  // namespace storage
