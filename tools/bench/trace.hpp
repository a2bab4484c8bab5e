#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace bench {

struct Trace {
  // Reads a run of big-endian 32-bit keys, gzipped or plain. Throws Error.
  static Trace read(const std::string& path);

  std::vector<uint32_t> keys;      // Each once, in order of size.
  std::vector<uint32_t> requests;  // Places in `keys`. There is at least one.
};

}  // namespace bench
