#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "xseg/ids.hpp"

namespace xseg {

// The file of a run that forwards reads unchanged, except those of some keys. After its stamp, it
// has the prefixes of those keys, each as a byte with its length and then its bytes. The first
// invariant of view_file.hpp holds for it too.
struct PrefixFile {
  static constexpr uint64_t kMagic = 0x5846'4552'5059'4b53;  // "SKYPREFX"
  static constexpr uint32_t kVersion = 1;

  static std::string name_for(std::string_view port, RunId run) {
    return std::string(port) + ".prefixes-" + std::to_string(raw(run));
  }
};

}  // namespace xseg
