#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace scriptd {

enum class Counter : uint8_t {
  kCalls,        // Of clients and of scripts.
  kFailedCalls,  // Those that got an error, but for a missing object.
  kObjectReads,
  kObjectStores,
  kConflicts,  // Stores that found the object changed.
  kHooked,     // Commands that a hook saw.
  kRefused,    // Commands that a hook refused or failed at, or whose key names a call.
};

constexpr auto kCounterNames = std::to_array<std::string_view>(
    {"calls", "failed_calls", "object_reads", "object_stores", "conflicts", "hooked", "refused"});

}  // namespace scriptd
