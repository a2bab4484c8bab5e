#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "xseg/ids.hpp"
#include "xseg/limits.hpp"
#include "xseg/payload.hpp"
#include "xtypes/commit.hpp"

namespace xseg {

using xtypes::order_stores;

enum class Phase : uint16_t {
  kFree,
  kQueued,    // A request, on its way to the holder.
  kTaken,     // The holder is working on it.
  kAnswered,  // A reply, on its way to the holder.
};

struct SlotState {
  bool operator==(const SlotState&) const = default;

  uint32_t generation;  // Counts the uses of the slot.
  WorkerId holder;
  Phase phase;
};

// A SlotState in one atomic word. It is packed with shifts, since GCC would pass the struct of a
// std::atomic<SlotState> through the stack at every use.
class AtomicSlotState {
 public:
  SlotState load(std::memory_order order = std::memory_order_seq_cst) const {
    const uint64_t word = word_.load(order);
    return {static_cast<uint32_t>(word), static_cast<WorkerId>(word >> 32),
            static_cast<Phase>(word >> 48)};
  }
  bool equals(SlotState state, std::memory_order order) const {
    return word_.load(order) == pack(state);
  }
  void store(SlotState state, std::memory_order order = std::memory_order_seq_cst) {
    word_.store(pack(state), order);
  }

 private:
  static uint64_t pack(SlotState state) {
    return state.generation | uint64_t{raw(state.holder)} << 32 | uint64_t{raw(state.phase)} << 48;
  }

  std::atomic<uint64_t> word_;
};

// One request, from submit until its reply is back with the originator. It has an envelope, the
// fields of the reply, and `data`, which holds the payload, the key and a small value.
//
// Invariants:
//  1. Only the worker that `state` names as holder touches the slot or its buffer. There are two
//     exceptions: the originator may mark the slot as timed out, and if the holder is dead, the
//     last live worker of the path takes its place.
//  2. A holder passes the slot on with a release store to `state`, and the next holder starts with
//     an acquire load. So the slot alone tells who has the request; a lane entry is only a notice.
//  3. `path[0..hops)` are the workers that wait for the reply, the originator first.
//  4. The value, first the request's and then the reply's, is in the buffer if there is one, and
//     otherwise in `data` after the key. It has at most `room` bytes.
//  5. A reply is complete before `status` leaves kPending.
//  6. A reply overwrites nothing of the request, with two exceptions: its value, if it has one,
//     replaces the request's, and a kNeedsRoom reply replaces `ticket`.
//  7. While bit i of `validators` is set, a reply is valid only once it has come back through
//     `path[i + 1]`. See Request::reserve_judgement.
struct alignas(kLineBytes) Slot {
  // An odd number of cache lines, so that the slots of a batch spread over all sets of a CPU cache.
  static constexpr size_t kBytes = 9 * kLineBytes;
  static constexpr size_t kDataBytes = kBytes - 120;
  static constexpr uint32_t kTimedOut = 0;

  // Converts the segment's time to a value for `submitted_us`, which is never kTimedOut.
  static uint32_t time_of(int64_t ns) { return std::max(static_cast<uint32_t>(ns / 1000), 1U); }
  // Returns the microseconds since the request was submitted, or zero if it has timed out.
  uint32_t age_at(int64_t ns) const {
    const uint32_t then = submitted_us.load(std::memory_order_relaxed);
    const auto age = static_cast<int32_t>(time_of(ns) - then);
    return then == kTimedOut || age < 0 ? 0 : static_cast<uint32_t>(age);
  }
  bool has_timed_out() const { return submitted_us.load(std::memory_order_relaxed) == kTimedOut; }
  std::string_view payload() const { return {data.data(), payload_size}; }
  std::string_view key() const { return {data.data() + payload_size, key_size}; }
  size_t inline_value_at() const { return size_t{payload_size} + key_size; }

  // The envelope.
  AtomicSlotState state;
  KeyHash hash;
  // The segment's time, modulo 2^32 microseconds; or kTimedOut once nobody waits for the reply.
  std::atomic<uint32_t> submitted_us;
  uint32_t stream;  // The originator's connection.
  uint32_t tag;     // The originator's own label for the request.
  std::array<WorkerId, limits::kHops> path;
  uint8_t hops;
  uint8_t validators;
  Op op;
  OpTraits traits;
  Status status;
  // The request may be sent again after a crash: running it twice does no harm, and it has not been
  // through a crash before.
  bool repeatable;
  uint8_t payload_size;
  uint8_t key_size;
  uint32_t value_size;
  uint32_t room;
  Offset buffer;
  uint64_t ticket;
  uint64_t fencing_token;
  uint16_t link;
  Traffic traffic;
  bool is_unchecked;  // See Request::is_unchecked.
  bool is_traced;     // The slot's SlotTrace is in use. Only the originator changes this.

  // The reply. See Result.
  uint8_t marks;
  uint64_t cas;
  uint64_t number;
  uint32_t flags;
  Seconds expiry;
  Seconds last_access;
  uint32_t reply_value_size;

  std::array<char, kDataBytes> data;
};
static_assert(sizeof(Slot) == Slot::kBytes && offsetof(Slot, ticket) == 64 &&
              offsetof(Slot, data) == 120 && limits::kHops <= 8 * sizeof(Slot::validators));
static_assert(Payload::kMaxBytes + limits::kKeyBytes <= Slot::kDataBytes);

}  // namespace xseg
