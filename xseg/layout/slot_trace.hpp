#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "xseg/ids.hpp"
#include "xseg/limits.hpp"

namespace xseg {

// The times at which each port handled a traced request. Every slot has a SlotTrace in its pool.
// Times are nanoseconds on the segment's clock, and zero for an event that has not happened.
//
// Invariants:
//  1. A SlotTrace is touched only while its slot is marked as traced. At other times it may have no
//     pages.
//  2. Only the slot's holder writes it. The originator may read it at any time, to time the request
//     out, so the fields are atomic. Slot invariant 2 orders all other accesses.
//  3. `hops[i]` describes the port that `Slot::path[i]` sent to. A hop is complete before `size`
//     counts it, so its writer may die at any point. A request that is sent again overwrites it.
struct alignas(kLineBytes) SlotTrace {
  struct Hop {
    std::atomic<int64_t> dequeued_ns;
    std::atomic<int64_t> sent_ns;  // To the next port, or to a server.
    std::atomic<int64_t> answered_ns;
    std::atomic<PortId> port;
  };

  // Records that a port has taken the request. `number` is that port's place in the path, from 1.
  void arrive(size_t number, PortId port, int64_t now_ns) {
    size.store(static_cast<uint32_t>(number - 1), std::memory_order_relaxed);
    Hop& hop = hops[number - 1];
    hop.port.store(port, std::memory_order_release);
    hop.dequeued_ns.store(now_ns, std::memory_order_release);
    hop.sent_ns.store(0, std::memory_order_release);
    hop.answered_ns.store(0, std::memory_order_release);
    size.store(static_cast<uint32_t>(number), std::memory_order_release);  // Invariant 3.
  }

  // Only the originator uses these three fields.
  uint32_t session;
  int64_t received_ns;
  int64_t enqueued_ns;

  std::atomic<uint32_t> size;
  std::array<Hop, limits::kHops> hops;
};
static_assert(sizeof(SlotTrace) == 320 && offsetof(SlotTrace, hops) == 32);

}  // namespace xseg
