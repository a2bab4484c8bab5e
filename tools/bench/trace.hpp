#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace bench {

// A recorded sequence of key accesses, for --trace.
struct Trace {
  // Reads a file of big-endian 32-bit keys, gzipped or plain. Throws xseg::Error.
  static Trace read(const std::string& path);

  std::vector<uint32_t> keys;      // The distinct keys, sorted.
  std::vector<uint32_t> requests;  // Indexes into `keys`. There is at least one.
};

}  // namespace bench
