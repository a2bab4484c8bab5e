#pragma once

#include <cstdint>

namespace frontend {

// What `stats conns` counts for one connection. A hand-over passes it on.
template <typename Count = uint64_t>
struct ConnectionCounts {
  bool operator==(const ConnectionCounts&) const = default;

  Count commands{};
  Count errors{};
  Count bytes_read{};
  Count bytes_written{};
};

}  // namespace frontend
