#pragma once

// Building blocks for the layouts of a segment's files.

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <string_view>

#include "xseg/limits.hpp"

namespace xseg {

// Ends the name of the file that holds a port's xtypes::Xcache.
constexpr std::string_view kItemsFileEnding = ".items";

// The first bytes of every file whose layout xseg defines.
struct FileStamp {
  std::atomic<uint64_t> magic;  // Written last.
  uint32_t version;
  uint32_t unused;
};
static_assert(sizeof(FileStamp) == 16);

// The first bytes of a file that can hold dirty data, in every version of its layout. While
// `dirty_bytes` is not zero, only `xseg destroy --force` removes the file.
struct DirtyStamp {
  static constexpr uint64_t kMagic = 0x5954'5249'4459'4b53;  // "SKYDIRTY"

  FileStamp stamp;
  std::atomic<uint64_t> dirty_bytes;  // After a kill it may be too high, but never too low.
};
static_assert(sizeof(DirtyStamp) == 24);

// A short string that can live in shared memory. Longer text is truncated.
template <size_t kCapacity>
struct FixedText {
  constexpr void assign(std::string_view text) {
    size = static_cast<uint8_t>(text.copy(bytes.data(), kCapacity));
  }
  constexpr std::string_view view() const {
    return {bytes.data(), std::min<size_t>(size, kCapacity)};
  }

  uint8_t size;
  std::array<char, kCapacity> bytes;
};
using Name = FixedText<limits::kNameBytes>;

}  // namespace xseg
