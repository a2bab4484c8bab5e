#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "xseg/command.hpp"
#include "xseg/ids.hpp"
#include "xseg/limits.hpp"
#include "xtypes/commit.hpp"

namespace xseg {

using xtypes::order_stores;

enum class Phase : uint16_t {
  kFree,
  kQueued,    // On its way to the holder, as a request.
  kTaken,     // With the holder.
  kAnswered,  // On its way to the holder, as a reply.
};

struct alignas(8) SlotState {
  bool operator==(const SlotState&) const = default;

  uint32_t generation;  // Counts the uses of the slot.
  WorkerId holder;
  Phase phase;
};
static_assert(sizeof(SlotState) == 8 && std::atomic<SlotState>::is_always_lock_free);

// One request, from submit until its reply is back with the originator.
//
// Invariants:
//  1. Only the worker that `state` names as holder touches the slot, or its buffer. But the
//     originator may give it up, and when the holder is dead, the last live worker of the path
//     takes its place.
//  2. A holder hands over with a release store to `state`, and the next holder starts with an
//     acquire load. So the slot alone tells who has the request; a lane entry is only a notice.
//  3. `path[0..hops)` are the workers that wait for the reply, the originator first.
//  4. The value, of the request and then of the reply, is in the buffer if there is one, and
//     otherwise in `data` after the key. It has at most `room` bytes.
//  5. A reply is whole before `status` leaves kPending. Until then the command may be partly
//     overwritten, but for its op, key, options, range, link and the times that only a command has.
//  6. A reply with no value leaves the bytes of the command's value as they were.
//  7. While `judge` is not zero, a reply counts only once it has come back through `path[judge]`.
struct alignas(kLineBytes) Slot {
  // An odd number of lines, so that the slots of a batch spread over all sets of a cache.
  static constexpr size_t kBytes = 9 * kLineBytes;
  static constexpr size_t kDataBytes = kBytes - 131;
  static constexpr uint32_t kGivenUp = 0;

  static uint32_t time_of(int64_t ns) { return std::max(static_cast<uint32_t>(ns / 1000), 1U); }
  // How long ago it was submitted, in microseconds. Zero if it was given up.
  uint32_t age_at(int64_t ns) const {
    const uint32_t then = submitted_us.load(std::memory_order_relaxed);
    const auto age = static_cast<int32_t>(time_of(ns) - then);
    return then == kGivenUp || age < 0 ? 0 : static_cast<uint32_t>(age);
  }
  bool is_given_up() const { return submitted_us.load(std::memory_order_relaxed) == kGivenUp; }

  std::atomic<SlotState> state;
  Seconds last_access;
  // The segment's clock, which goes round too; or kGivenUp once nobody waits for the reply.
  std::atomic<uint32_t> submitted_us;
  KeyHash hash;
  uint32_t stream;  // The originator's connection.
  uint32_t tag;     // The originator's own note.
  std::array<WorkerId, limits::kHops> path;
  uint8_t hops;
  Op op;
  Status status;
  bool repeatable;  // Running it once more does no harm, and it has not been through a crash.
  uint32_t options;
  uint32_t value_size;
  uint32_t room;

  uint64_t cas;
  uint64_t number;
  uint32_t flags;
  Seconds expiry;
  Offset buffer;
  Seconds create_expiry;
  union {
    uint64_t initial;
    uint64_t offset;  // If the op has a range.
  };
  union {
    Seconds refresh_before;
    uint32_t length;  // Likewise.
  };
  uint16_t link;
  Traffic traffic;
  bool is_traced;  // It has a Trail. Only the originator changes this.
  uint64_t pass;
  uint8_t judge;
  uint8_t key_size;
  uint8_t marks;
  std::array<char, kDataBytes> data;
  uint64_t new_cas;  // Only with kNewCas, so that other requests do not touch its cache line.
};
static_assert(sizeof(Slot) == Slot::kBytes && offsetof(Slot, path) == 32 &&
              offsetof(Slot, cas) == 64 && offsetof(Slot, data) == 123);

}  // namespace xseg
