#pragma once

// The settings and limits that `skerry` shares with the peers that hold or carry objects.

#include <cstdint>

#include "xseg/settings/manifest.hpp"

namespace storage {

constexpr uint64_t kLargestObjectBytes = uint64_t{1} << 30;
// What each thread of cached or nbd may have in flight to its next port.
constexpr uint64_t kBytesInFlight = uint64_t{8} << 20;

inline xseg::Setting object_size_setting() {
  using namespace xseg::types;
  return {"--object-size",
          byte_size(4096, kLargestObjectBytes, Kind::kPowerOfTwo),
          "4m",
          "The size of an object. cached does not cache the bytes of an object beyond it.",
          {.reload = xseg::Reload::kRestart}};
}

}  // namespace storage
