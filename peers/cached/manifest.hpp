#pragma once

#include "peers/cached/blocks/layout.hpp"
#include "peers/common/flash/settings.hpp"
#include "peers/common/items/settings.hpp"
#include "peers/common/storage/settings.hpp"
#include "xseg/settings/manifest.hpp"

namespace cached {

// clang-format off
inline xseg::Group block_cache_settings() {
  using namespace xseg::types;
  const xseg::SettingDetails with_cache{.conflicts = {{"no-cache", "it sets up the cache"}}};
  const xseg::SettingDetails of_pool{.conflicts = with_cache.conflicts, .reload = xseg::Reload::kRestart};
  return {"The block cache", {"backing"}, {
    {"--no-cache", kSwitch, "", "Starts no cached. One can be plugged in later.",
     {.only_in_skerry = true}},
    {"--write-policy", choice({kWritePolicies.begin(), kWritePolicies.end()}), "writethrough",
     "What a write to an object does.", with_cache},
    {"--object-memory", mebibytes(0, 1 << 21), "64",
     "MiB for the pool of buckets, reserved at start beside -m. 0 caches only items.", of_pool},
    storage::object_size_setting(),
    {"--bucket-size", byte_size(512, Shape::kLargestBucketBytes, Kind::kPowerOfTwo), "4k",
     "The unit of caching. An object has 1 to 65536 buckets.", of_pool},
    {"--max-objects", number(1, Shape::kMaxBuckets), "(a 16th of the buckets, and at least 1024)",
     "The objects cached at one time. More than the buckets counts as that many.", of_pool},
    {"--dirty-age", duration(0s, xseg::limits::kLongestSpan), "5",
     "Dirty data is flushed when it is this old.", with_cache},
    {"--dirty-share", number(0, 100), "50",
     "Dirty data is flushed when it takes more than this percentage of the pool.", with_cache}}};
}

inline xseg::Manifest manifest() {
  using namespace xseg::types;
  return {
    .summary = "Holds the items, or caches the items and objects of a store.",
    .groups = {
      {"Memory and threads", {}, {
        items::memory_limit_setting(),
        {"--reserve", repeated("PREFIX=SIZE"), "",
         "The items whose keys begin with PREFIX are not evicted from memory while they take less "
         "than SIZE. Others may use what they leave. Repeat it for each prefix.",
         {.conflicts = {{"backends", items::kServersDecide}, {"near-cache", items::kServersDecide},
                        {"no-cache", "it reserves the cache's memory"}},
          .reload = xseg::Reload::kValue}},
        {"--no-direct-reads", kSwitch, "",
         "Every read is a request to cached. No other process reads the items' memory."}}},
      items::holder_settings(),
      {std::string(flash::kGroupTitle), {}, {
        flash::path_setting(),
        {"-o ext_item_size", number(0, UINT32_MAX), "0", "An item of fewer bytes, with its key and "
         "header, is evicted rather than written to flash."},
        {"--flash-timeout", duration(10ms), "2", "After a read or a write has waited this long, "
         "items on flash are misses and no set waits for the disk, until it answers again.",
         {.needs = {"ext_path"}}}}},
      block_cache_settings(),
      {"The near cache", {"backends"}, {
        {"--near-cache", duration(1s, xseg::limits::kLongestSpan), "", "Keeps copies of the servers' "
         "items in -m of local memory, each for at most this many whole seconds.",
         {.restarts_to_toggle = true}}}}},
    .flags = {
      {"--start-empty", kSwitch, "", "Discards all that is cached and not dirty."},
      {"--persistent", kSwitch, "", "The items outlive the segment, so a stop writes checksums."},
      {"--flush-file", kFile, "", "For skerry: a bucket file that an earlier segment left."}}};
}
// clang-format on

}  // namespace cached
