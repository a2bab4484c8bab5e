#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "xseg/directory.hpp"

namespace storage {

constexpr const char* kStoreFile = "store";

// A segment has at most one store in its life, and a file in its folder names it. That file stays
// for as long as dirty data does, so the data can go to no other store. The store in turn names the
// segment that used it last, with the same token. Failures throw xseg::Error.
struct StoreIdentity {
  static std::optional<StoreIdentity> of(const xseg::Directory& segment);
  void write_to(const xseg::Directory& segment) const;

  uint64_t token;    // Random.
  std::string path;  // For messages: a store may be moved.
};

}  // namespace storage
