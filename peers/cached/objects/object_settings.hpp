#pragma once

#include "peers/cached/objects/depot.hpp"
#include "xseg/settings/config.hpp"

namespace cached {

// The flags of the object cache.
struct ObjectSettings {
  explicit ObjectSettings(const xseg::Config& config);

  // Throws xseg::UsageError if the sizes do not go together.
  Shape shape() const;

  uint64_t pool_mib;  // Zero for no object cache.
  uint64_t object_bytes;
  uint64_t bucket_bytes;
  uint64_t objects;  // Zero is one for every 16 buckets, and at least 1,024.
  WritePolicy policy;
  Depot::Settings depot;
  std::string file_to_flush;
  bool was_given;  // Any of them.
};

}  // namespace cached
