#pragma once

// The file of a run that lets reads of some keys skip it, for a limited time. The first invariant
// of view_file.hpp holds for it too.
//
// A key's position is its `hash_key` with the seed zero. Invariants:
//  1. `sequence` is odd while `open` changes, and has changed before the run acts on anything that
//     makes a key unfit to read.
//  2. A key's count of unconfirmed writes is above zero from before its item changes until the run
//     would let a read show that change.

#include <array>
#include <atomic>
#include <string>
#include <string_view>

#include "xseg/ids.hpp"
#include "xseg/layout/file.hpp"

namespace xseg {

struct GateFile {
  static constexpr uint64_t kMagic = 0x2045'5441'4759'4b53;  // "SKYGATE "
  static constexpr uint32_t kVersion = 1;
  // Keys are let through in this many equal parts, by the high bits of their positions.
  static constexpr unsigned kPartShift = 48;
  static constexpr size_t kParts = size_t{1} << (64 - kPartShift);

  static std::string name_for(std::string_view port) { return std::string(port) + ".gate"; }

  FileStamp stamp;
  std::atomic<bool> monitors_load;  // The run wants to see every miss, and `request_counts`.
  std::atomic<uint64_t> sequence;
  std::atomic<int64_t> open_until_ns;  // On the segment's clock.
  alignas(kLineBytes) std::array<std::atomic<uint64_t>, kParts / 64> open;  // A bit for each part.
  // These two are indexed by the low bits of a position.
  std::array<std::atomic<uint32_t>, 16384> unconfirmed_writes;
  std::array<std::atomic<uint32_t>, 1024> request_counts;
};
static_assert(sizeof(GateFile) == 77888);

}  // namespace xseg
