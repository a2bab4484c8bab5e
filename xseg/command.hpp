#pragma once

// What a request asks, and what it answers. The numbers are part of the transport's layout.

#include <cstdint>
#include <string_view>

#include "xtypes/xcache/record.hpp"

namespace xseg {

using xtypes::kNever;
using xtypes::Seconds;

// As an expiry: it has passed.
constexpr Seconds kLongAgo = 1;

enum class Op : uint8_t {
  kGet,
  kGetAndTouch,
  kTouch,
  kSet,
  kAdd,
  kReplace,
  kAppend,
  kPrepend,
  kCompareAndSwap,
  kDelete,
  kIncrement,
  kDecrement,
  kFlush,    // No key. Empties the cache at `expiry`, or at once if that is kNever.
  kControl,  // In place of a key, a topic. A peer forwards those that it does not know.
  kPing,     // No key. The last port answers it.
};

constexpr bool is_valid(Op op) { return op <= Op::kPing; }
constexpr bool has_key(Op op) { return op < Op::kFlush; }
constexpr bool writes(Op op) { return op != Op::kGet && op < Op::kControl; }
constexpr bool returns_value(Op op) {
  return op == Op::kGet || op == Op::kGetAndTouch || op == Op::kControl;
}

// What a command may ask beside its op.
enum Option : uint16_t {
  kIfCas = 1,      // Delete, append, prepend, increment, decrement: only if the item has `cas`.
  kCreate = 2,     // Get, increment, decrement: on a miss, make an item, with `create_expiry`.
  kSetExpiry = 4,  // Increment, decrement, and delete with kInvalidate: apply `expiry` too.
  // Delete: mark the item stale instead. Compare-and-swap: with an older CAS, store it as stale.
  kInvalidate = 8,
  // Get: win the right to refresh the item, if nobody has and it is stale, was just made, or
  // expires before `refresh_before`.
  kCompete = 16,
  kRefreshByNewExpiry = 32,  // With kCompete: judge by the expiry that this command sets.
  kNoValue = 64,             // Get: everything about the item but its bytes.
  kNotARead = 128,           // Get: leave the item's last access and standing as they are.
  kMarkBinaryKey = 256,      // Store: give the item xtypes::kBinaryKey.
  kForRefusedSet = 512,      // Delete: a note to the originator, which could not send the value.
};

enum class Status : uint8_t {
  kPending,
  kOk,
  kNotFound,
  kNotStored,  // The condition of an add, replace, append or prepend does not hold.
  kExists,     // The item has another CAS.
  kNotNumeric,
  kTooLarge,
  kNoMemory,   // Only where eviction is turned off.
  kNeedsRoom,  // Nothing was changed. Ask again, offering `Result::number` bytes.
  kDenied,
  kNoRoute,  // The request passed the last port, or too many.
  kMalformed,
  kOutcomeUnknown,  // A peer died while it held the request.
  kTimedOut,        // If a peer had taken the request by then, it may yet take effect.
};

// Such as "not found".
std::string_view name_of(Status status);

// The views belong to whoever made the Command or Result.
struct Command {
  Op op = Op::kGet;
  std::string_view key{};
  std::string_view value{};
  uint32_t flags = 0;
  Seconds expiry = kNever;
  uint64_t cas = 0;
  uint64_t delta = 0;
  uint16_t options = 0;
  uint64_t initial = 0;  // A counter's value, if it is created.
  Seconds create_expiry = kNever;
  Seconds refresh_before = kNever;

  bool has(Option option) const { return (options & option) != 0; }
  // A get that competes may also mark the item, but it changes no value.
  bool writes() const { return xseg::writes(op) || has(kCreate); }
};

// What a result may say beside the item's xtypes::Mark bits, which are as the command found them.
enum Outcome : uint8_t { kWins = 16, kCreated = 32 };

struct Result {
  Status status = Status::kPending;
  std::string_view value{};
  uint32_t flags = 0;
  uint64_t cas = 0;
  uint64_t number = 0;      // A counter's new value, or the size of a value that was asked for.
  Seconds expiry = kNever;  // This and the next two are as the command found them.
  Seconds last_access = 0;
  uint8_t marks = 0;

  bool has(unsigned mark) const { return (marks & mark) != 0; }
};

}  // namespace xseg
