// The bounds of the proxy. Most of them shape its record.

#pragma once

#include <cstddef>
#include <cstdint>

#include "peers/common/items/settings.hpp"

namespace proxy {

constexpr size_t kMostBackends = 1024;   // In one list.
constexpr size_t kKnownBackends = 2048;  // Listed now, or earlier.
constexpr size_t kKnownLists = 32;
constexpr size_t kMostReplicas = 8;
constexpr size_t kNameBytes = 65536;            // Of all the names in one list.
constexpr uint32_t kHighestWeight = INT32_MAX;  // As in twemproxy.
constexpr size_t kWritesUnderWay = 4096;        // With replicas, over all threads.

// A backend's place in the record. It keeps it from list to list.
using BackendId = uint16_t;

}  // namespace proxy
