#pragma once

#include "peers/cached/objects/depot.hpp"
#include "peers/common/storage/settings.hpp"

namespace cached {

// The flags of the object cache.
struct ObjectSettings {
  void add_flags(CLI::App& app);
  // Throws xseg::UsageError if the sizes do not go together.
  Shape shape() const;

  uint64_t pool_mib = storage::kDefaultPoolMib;  // Zero for no object cache.
  uint64_t object_bytes = storage::kDefaultObjectBytes;
  uint64_t bucket_bytes = 4096;
  uint64_t objects = 0;  // Zero is one for every 16 buckets, and at least 1,024.
  WritePolicy policy = WritePolicy::kThrough;
  Depot::Settings depot;
  std::string file_to_flush;
  bool was_given = false;  // Any of them.
};

}  // namespace cached
