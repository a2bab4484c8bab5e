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
// A place in the transport file, in cache lines.
enum class Offset : uint32_t { kNone = 0 };
// A key's hash under this segment's seed. It never leaves the segment.
enum class KeyHash : uint64_t {};

constexpr size_t kLineBytes = 64;

template <typename Id>
constexpr std::underlying_type_t<Id> raw(Id id) {
  return static_cast<std::underlying_type_t<Id>>(id);
}

constexpr WorkerId operator+(WorkerId first, size_t threads) {
  return static_cast<WorkerId>(raw(first) + threads);
}

// `bytes` is a whole number of lines.
constexpr Offset operator+(Offset start, size_t bytes) {
  return static_cast<Offset>(raw(start) + bytes / kLineBytes);
}

}  // namespace xseg
