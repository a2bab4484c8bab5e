#pragma once

// What the peers that carry out a `flush_prefix` have in common.

#include <algorithm>
#include <chrono>

#include "xseg/command.hpp"
#include "xtypes/prefix_table.hpp"

namespace items {

// The name in Stats of the number of pending prefixes.
constexpr std::string_view kPendingPrefixes = "pending_prefixes";

constexpr xseg::Result kTooManyPrefixes{
    xseg::Status::kServerError,
    "SERVER_ERROR too many flushed prefixes are pending; try again later"};

// Returns how long to rest after a step of removing flushed items. Searching for them gets a
// sixteenth of the time, so that clients hardly notice. Removing them is not held back.
inline std::chrono::nanoseconds rest_after(std::chrono::nanoseconds step,
                                           xtypes::PrefixTable::Swept swept) {
  const auto seen = static_cast<int64_t>(std::max<size_t>(swept.seen, 1));
  // A step also takes long if its thread has lost its core.
  return std::min<std::chrono::nanoseconds>(
      15 * step * (seen - static_cast<int64_t>(swept.dropped)) / seen,
      std::chrono::milliseconds(50));
}

}  // namespace items
