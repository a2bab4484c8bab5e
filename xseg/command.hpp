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
  kControl,  // No key. The value names a topic; a peer forwards those it does not know.
};

constexpr bool is_valid(Op op) { return op <= Op::kControl; }
constexpr bool has_key(Op op) { return op < Op::kFlush; }
constexpr bool writes(Op op) { return op != Op::kGet && op != Op::kControl; }
constexpr bool returns_value(Op op) {
  return op == Op::kGet || op == Op::kGetAndTouch || op == Op::kControl;
}

enum class Status : uint8_t {
  kPending,
  kOk,
  kNotFound,
  kNotStored,  // The condition of an add, replace, append or prepend does not hold.
  kExists,     // The item has another CAS.
  kNotNumeric,
  kTooLarge,
  kNeedsRoom,  // Nothing was changed. Ask again, offering `Result::number` bytes.
  kDenied,
  kNoRoute,  // The request passed the last port, or too many.
  kMalformed,
};

// The views belong to whoever made the Command or Result.
struct Command {
  Op op = Op::kGet;
  std::string_view key{};
  std::string_view value{};
  uint32_t flags = 0;
  Seconds expiry = kNever;
  uint64_t cas = 0;
  uint64_t delta = 0;
};

struct Result {
  Status status = Status::kPending;
  std::string_view value{};
  uint32_t flags = 0;
  uint64_t cas = 0;
  uint64_t number = 0;  // A counter's new value, or the room that is needed.
};

}  // namespace xseg
