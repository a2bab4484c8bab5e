#pragma once

// What `skerry` and the peers that deal in objects have to agree on.

#include <bit>
#include <cstdint>

#include "xseg/command_line.hpp"

namespace storage {

constexpr uint64_t kDefaultObjectBytes = uint64_t{4} << 20;
constexpr uint64_t kSmallestObjectBytes = 4096;
constexpr uint64_t kLargestObjectBytes = uint64_t{1} << 30;
constexpr uint64_t kSmallestBucketBytes = 512;
constexpr uint64_t kLargestBucketBytes = uint64_t{1} << 20;
constexpr uint32_t kMostBuckets = (1U << 29) - 1;
constexpr uint64_t kDefaultPoolMib = 64;
constexpr uint64_t kLargestPoolMib = uint64_t{1} << 21;
constexpr uint64_t kLargestStoreBytes = uint64_t{1} << 60;
// What each thread of cached or nbd may have in flight to its next port.
constexpr uint64_t kBytesInFlight = uint64_t{8} << 20;

// Throws xseg::UsageError.
inline void require_power_of_two(const std::string& flag, uint64_t bytes) {
  if (std::has_single_bit(bytes)) return;
  throw xseg::UsageError(flag + " takes a power of two, such as " +
                         xseg::size_text(std::bit_floor(bytes)) + ", not " +
                         xseg::size_text(bytes));
}

inline void add_object_size_flag(CLI::App& app, uint64_t& bytes) {
  const std::function<void(uint64_t)> store = [&bytes](uint64_t value) {
    require_power_of_two("--object-size", bytes = value);
  };
  xseg::add_number(app, "--object-size", store, kSmallestObjectBytes, kLargestObjectBytes,
                   "The size of an object (default 4m)", true);
}

}  // namespace storage
