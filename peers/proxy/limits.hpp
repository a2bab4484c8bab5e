// The proxy's limits. Most of them determine the layout of its record.

#pragma once

#include <cstddef>
#include <cstdint>

namespace proxy {

constexpr size_t kMaxBackends = 1024;  // In one list.
// In the list in force, the next one and this proxy's own, or just removed from those.
constexpr size_t kKnownBackends = 4096;
constexpr size_t kFormerLists = 32;
constexpr size_t kFormerMembers = 4096;  // Over all former lists.
constexpr size_t kMaxReplicas = 8;
constexpr size_t kNameBytes = 65536;            // For all the names and zones of one list.
constexpr uint32_t kHighestWeight = INT32_MAX;  // As in twemproxy.
constexpr size_t kWritesUnderWay = 4096;        // Replicated writes, over all threads.

// A backend's index in the record. It stays the same when the list changes.
using BackendId = uint16_t;

}  // namespace proxy
