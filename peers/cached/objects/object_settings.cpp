#include "peers/cached/objects/object_settings.hpp"

#include <fmt/format.h>

namespace cached {

void ObjectSettings::add_flags(CLI::App& app) {
  using xseg::add_number;
  CLI::App& group = xseg::add_group(app, "Before a store");
  xseg::after_reading(group, [this] { was_given = true; });
  xseg::add_choice(group, "--write-policy", {kWritePolicies.begin(), kWritePolicies.end()},
                   "What a write to an object does (default writethrough)",
                   [this](size_t choice) { policy = static_cast<WritePolicy>(choice); });
  add_number(group, "--object-memory", pool_mib, 0, storage::kLargestPoolMib,
             "MiB for the buckets of objects, reserved at start (default 64)");
  storage::add_object_size_flag(group, object_bytes);
  add_number(group, "--bucket-size", bucket_bytes, storage::kSmallestBucketBytes,
             storage::kLargestBucketBytes, "The unit of caching (default 4k)", true);
  add_number(group, "--max-objects", objects, 1, Shape::kMostBuckets,
             "Objects cached at one time (default: one for every 16 buckets)");
  xseg::add_duration(group, "--dirty-age", depot.dirty_age, xseg::limits::kLongestSpan,
                     "Seconds after which dirty data is flushed (default 5)");
  add_number(group, "--dirty-share", depot.dirty_percent, 0, 100,
             "Percent of the pool above which dirty data is flushed (default 50)");
  xseg::add_text(group, "--flush-file", file_to_flush,
                 "For skerry: serve from a bucket file that an earlier segment left");
}

Shape ObjectSettings::shape() const {
  storage::require_power_of_two("--bucket-size", bucket_bytes);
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
