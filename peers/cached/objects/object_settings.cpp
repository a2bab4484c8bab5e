#include "peers/cached/objects/object_settings.hpp"

#include <fmt/format.h>

#include "peers/cached/manifest.hpp"

namespace cached {

ObjectSettings::ObjectSettings(const xseg::Config& config)
    : pool_mib(config.number("object-memory")),
      object_bytes(config.number("object-size")),
      bucket_bytes(config.number("bucket-size")),
      objects(config.number("max-objects")),
      policy(config.choice<WritePolicy>("write-policy")),
      depot{config.duration("dirty-age"), config.number<unsigned>("dirty-share")},
      file_to_flush(config.text("flush-file")),
      was_given(config.has("flush-file")) {
  for (const xseg::Setting& setting : object_cache_settings().settings)
    was_given |= !setting.only_in_skerry && config.has(setting.name);
}

Shape ObjectSettings::shape() const {
  constexpr uint64_t kMostPerObject = 1 << 16;
  if (bucket_bytes > object_bytes || object_bytes / bucket_bytes > kMostPerObject) {
    throw xseg::UsageError(fmt::format(
        "an object has 1 to {} buckets, so --object-size {} does not go with --bucket-size {}",
        kMostPerObject, xseg::size_text(object_bytes), xseg::size_text(bucket_bytes)));
  }
  const uint64_t buckets = (pool_mib << 20) / bucket_bytes;
  if (buckets > Shape::kMostBuckets) {
    throw xseg::UsageError(
        fmt::format("the pool has at most {} buckets. Raise --bucket-size.", Shape::kMostBuckets));
  }
  if (pool_mib == 0 && policy == WritePolicy::kBack) {
    throw xseg::UsageError("--write-policy writeback needs some --object-memory");
  }
  const uint64_t wanted = objects != 0 ? objects : std::max<uint64_t>(buckets / 16, 1024);
  return {.buckets_per_object = static_cast<uint32_t>(object_bytes / bucket_bytes),
          .bucket_bytes = static_cast<uint32_t>(bucket_bytes),
          .buckets = static_cast<uint32_t>(buckets),
          .objects = static_cast<uint32_t>(std::min(wanted, buckets))};
}

}  // namespace cached
