#include "peers/cached/items/flash/shape.hpp"

#include <bit>

#include "peers/common/item_log/record.hpp"
#include "xtypes/xcache.hpp"

namespace cached {
namespace {

constexpr size_t kMebibyte = size_t{1} << 20;

uint64_t rounded_up(uint64_t bytes, uint64_t step) { return (bytes + step - 1) / step * step; }

uint64_t total_bytes_of(const std::vector<flash::File>& files) {
  uint64_t total = 0;
  for (const flash::File& file : files) total += file.bytes;
  return total;
}

}  // namespace

FlashShape::FlashShape(std::vector<flash::File> its_files, size_t largest_value,
                       unsigned its_writers, size_t slab_bytes)
    : files(std::move(its_files)),
      writers(its_writers),
      largest_record(item_log::kLongestHead + largest_value),
      margin_bytes(largest_record + (8 + 4 * size_t{writers}) * slab_bytes),
      buffer_bytes(rounded_up(margin_bytes + writers * largest_record + 2 * kMebibyte, slab_bytes)),
      align_shift(static_cast<unsigned>(std::bit_width((total_bytes_of(files) - 1) >> 32))),
      // No record spans two regions, so the end of one may stay unused.
      region_bytes(rounded_up(
          std::max({total_bytes_of(files) / kMaxRegions + 1, 4 * largest_record, kMebibyte}),
          std::max(uint64_t{1} << align_shift, uint64_t{4096}))) {}

void FlashShape::check(size_t memory_bytes, size_t for_reserves) const {
  const uint64_t region_mib = rounded_up(region_bytes, kMebibyte) / kMebibyte;
  if (places().size() < least_regions()) {
    throw xseg::UsageError(fmt::format(
        "-o ext_path needs at least {} MiB in all, for this -I and -t. Give it more, or lower -I.",
        least_regions() * region_mib));
  }
  for (const flash::File& file : files) {
    if (file.bytes >= region_bytes) continue;
    throw xseg::UsageError(
        fmt::format("{} is too small beside the other files of -o ext_path. Give "
                    "it at least {} MiB, or leave it out.",
                    xseg::quoted(file.path), region_mib + 1));
  }
  const size_t needed =
      std::max(xtypes::Xcache::memory_for(largest_record, writers) + buffer_bytes * 5 / 2 +
                   for_reserves / 8 * 9,  // The cache's own slabs grow with the memory.
               16 * kMebibyte);
  if (memory_bytes >= needed) return;
  throw xseg::UsageError(fmt::format(
      "-m {} has no room for the index and the write buffer of -o ext_path. Raise -m to {}, or "
      "lower {}-I or -t.",
      memory_bytes / kMebibyte, rounded_up(needed, kMebibyte) / kMebibyte + 1,
      for_reserves != 0 ? "--reserve, " : ""));
}

std::vector<flash::Place> FlashShape::places() const {
  std::vector<flash::Place> places;
  for (size_t row = 0; row < kMaxRegions; ++row) {
    for (unsigned file = 0; file < files.size(); ++file) {
      if (row < files[file].bytes / region_bytes) places.push_back({file, row * region_bytes});
    }
  }
  return places;
}

uint64_t FlashShape::signature() const {
  uint64_t signature = 0;
  for (const flash::File& file : files) signature = signature * 1'000'003 + file.bytes;
  return signature;
}

// Half of them may be kept free. See FlashLog::is_short_of_regions.
size_t FlashShape::least_regions() const {
  return 2 * (2 + rounded_up(buffer_bytes, region_bytes) / region_bytes);
}

}  // namespace cached
