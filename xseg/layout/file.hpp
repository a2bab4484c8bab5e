#pragma once

// What the layouts of a segment's files are built from.

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <string_view>

#include "xseg/limits.hpp"

namespace xseg {

// Opens every file whose layout xseg defines.
struct FileStamp {
  std::atomic<uint64_t> magic;  // Written last.
  uint32_t version;
  uint32_t unused;
};
static_assert(sizeof(FileStamp) == 16);

template <size_t kCapacity>
struct FixedText {
  void assign(std::string_view text) {
    size = static_cast<uint8_t>(text.copy(bytes.data(), kCapacity));
  }
  std::string_view view() const { return {bytes.data(), std::min<size_t>(size, kCapacity)}; }

  uint8_t size;
  std::array<char, kCapacity> bytes;
};
using Name = FixedText<limits::kNameBytes>;

}  // namespace xseg
