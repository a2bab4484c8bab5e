#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>

namespace xseg {

// A name that requests are routed to. It outlives the processes that serve it.
enum class PortId : uint16_t { kNone = UINT16_MAX };
// One process's time on a port.
enum class RunId : uint16_t { kNone = UINT16_MAX };
// One thread of a run.
enum class WorkerId : uint16_t {};
// A position in the transport file, in cache lines.
enum class Offset : uint32_t { kNone = 0 };
// A key's hash under this segment's seed. It never leaves the segment.
enum class KeyHash : uint64_t {};

constexpr size_t kLineBytes = 64;

// Returns the number of an id.
template <typename Id>
constexpr std::underlying_type_t<Id> raw(Id id) {
  return static_cast<std::underlying_type_t<Id>>(id);
}

constexpr WorkerId operator+(WorkerId first, size_t threads) {
  return static_cast<WorkerId>(raw(first) + threads);
}

// Advances an offset by `bytes`, which must be a whole number of cache lines.
constexpr Offset operator+(Offset start, size_t bytes) {
  return static_cast<Offset>(raw(start) + bytes / kLineBytes);
}

}  // namespace xseg
