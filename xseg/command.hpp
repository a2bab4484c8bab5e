#pragma once

// What a request asks, and what it answers. The numbers are part of the transport's layout.

#include <algorithm>
#include <cstdint>
#include <string_view>

#include "xtypes/xcache/record.hpp"

namespace xseg {

using xtypes::kNever;
using xtypes::Seconds;

// As an expiry: it has passed.
constexpr Seconds kLongAgo = 1;

// A time, for a clock that is so many seconds ahead.
constexpr Seconds shifted(Seconds time, int64_t seconds) {
  if (time == kNever || time == kLongAgo) return time;
  return static_cast<Seconds>(std::clamp<int64_t>(time + seconds, kLongAgo, UINT32_MAX));
}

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

  // On objects: arrays of bytes whose names are apart from the keys of items. What was never
  // written reads as zeros. Requests on one object run in order where their ranges overlap.
  kRead,          // Gives exactly `length` bytes from `offset`.
  kWrite,         // Puts the value at `offset`. If it fails, each of those bytes is old or new.
  kZero,          // Gives back the space of `length` bytes from `offset`. The size stays.
  kInfo,          // The `number` of the result is the size: the furthest end of any write.
  kCopy,          // Replaces the object with a copy of the one that the value names.
  kDeleteObject,  // This and the last two are kNotFound for an object that was never written.
  kFlushObject,   // Makes the changes to the object that were acknowledged before it durable.
  kFlushObjects,  // No key. The same for all objects.

  kFlush,    // No key. Drops every item at `expiry`, or at once if that is kNever.
  kControl,  // In place of a key, a topic. A peer forwards those that it does not know.
  kPing,     // No key. The last port answers it.
};

constexpr bool is_valid(Op op) { return op <= Op::kPing; }
constexpr bool has_key(Op op) { return op < Op::kFlushObjects; }
constexpr bool is_on_item(Op op) { return op < Op::kRead; }
constexpr bool is_on_objects(Op op) { return op >= Op::kRead && op <= Op::kFlushObjects; }
constexpr bool stores_value(Op op) { return op >= Op::kSet && op <= Op::kCompareAndSwap; }
constexpr bool joins_value(Op op) { return op == Op::kAppend || op == Op::kPrepend; }
constexpr bool has_range(Op op) { return op >= Op::kRead && op <= Op::kZero; }
constexpr bool writes(Op op) {
  return op != Op::kGet && op != Op::kRead && op != Op::kInfo && op != Op::kFlushObject &&
         op != Op::kFlushObjects && op < Op::kControl;
}
constexpr bool returns_value(Op op) {
  return op == Op::kGet || op == Op::kGetAndTouch || op == Op::kRead || op == Op::kControl;
}

// What a command may ask beside its op.
enum Option : uint32_t {
  kIfCas = 1,  // Delete, append, prepend, increment, decrement: only if the item has `cas`.
  // Get, append, prepend, increment, decrement: on a miss, make an item, with `create_expiry`.
  kCreate = 2,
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
  kForceUnitAccess = 1024,   // A change to an object: answer only once it is durable.
  kWithExpiry = 2048,        // Get: tell the expiry and the marks, even where that costs more.
  kUnchecked = 4096,  // It came with a pass that no peer has checked yet, so it must not be served.
  kStrong = 8192,     // Whatever the key's consistency is, it is strong; and no near cache has it.
  // Compare-and-swap: only if, besides, the item's expiry is `create_expiry`, nobody has won it,
  // and its value has `delta` bytes, unless that is zero. These can change while the CAS stays.
  kIfUntouched = 16384,
  kClaim = 32768,     // With kCompete: win any item that nobody has. With kIfUntouched: it was won.
  kNewCas = 1 << 16,  // If the command gives the item a new CAS, that is `new_cas`.
  // Delete: keep the item and its CAS, but with an empty value and the command's flags and expiry.
  kEmptyValue = 1 << 17,
  kWithSize = 1 << 18,  // Append, prepend: the result's `number` must be the value's new size.
};

// Between hosts, each class has its own slots and credit, and control and copy never wait behind
// the others.
enum class Traffic : uint8_t { kClient, kControl, kCopy, kBulk };

// Which of its routes a peer sends by. Few have the second, which leads to other hosts.
enum class Way : uint8_t { kNext, kRemote };

enum class Status : uint8_t {
  kPending,
  kOk,
  kNotFound,
  kNotStored,  // The condition of an add, replace, append or prepend does not hold.
  kExists,     // The item has another CAS.
  kNotNumeric,
  kTooLarge,
  kNoMemory,  // Eviction is turned off, or /dev/shm has no room for the request's buffer.
  // Ask again, offering `Result::number` bytes, and with the result's `cas`. If that is zero
  // nothing was changed. Otherwise it is a ticket for a reply that waits.
  kNeedsRoom,
  kDenied,
  kNoRoute,  // The request passed the last port, or too many.
  kMalformed,
  kOutcomeUnknown,  // A peer died while it held the request, or a link or a server failed.
  kTimedOut,        // If a peer had taken the request by then, it may yet take effect.
  kNoSpace,         // The store is full.
  kStoreError,      // The store failed otherwise. Its log says how.
  kUnavailable,     // Its host or server is out of reach. Nothing was changed.
  kServerError,     // Another server, or a script, refused it. The value is the error's line.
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
  uint32_t options = 0;
  uint64_t initial = 0;  // A counter's value, if it is created.
  Seconds create_expiry = kNever;
  Seconds refresh_before = kNever;
  // A range is not empty, and ends within limits::kObjectBytes. A write's has its value's length.
  uint64_t offset = 0;
  uint32_t length = 0;
  // For a port that leads to other hosts: by which of its links, and as what.
  uint16_t link = 0;
  Traffic traffic = Traffic::kClient;
  // Unless it is zero: the terms on which a peer of another host sent it, for its like here to
  // check.
  uint64_t pass = 0;
  uint64_t new_cas = 0;  // See kNewCas.

  bool has(Option option) const { return (options & option) != 0; }
  // A get that competes may also mark the item, but it changes no value.
  bool writes() const { return xseg::writes(op) || has(kCreate); }
};

// A set that is too large must not leave the older value to be read, so this goes in its place.
constexpr Command delete_for_refused(const Command& set) {
  return {.op = Op::kDelete,
          .key = set.key,
          .options = kForRefusedSet | (set.options & kStrong),
          .link = set.link,
          .traffic = set.traffic,
          .pass = set.pass};
}

// If that delete has failed, the older value may still be there, and its client has to know.
constexpr Status status_of_refused_set(Status of_delete) {
  return of_delete == Status::kOk || of_delete == Status::kNotFound ? Status::kTooLarge : of_delete;
}

// What a result may say beside the item's xtypes::Mark bits, which are as the command found them.
enum Outcome : uint8_t {
  kWins = 16,
  kCreated = 32,
  kKeepNoCopy = 64,  // The store is to flush its items at a set time, and will not say so then.
  kIsFinal = 128,    // It must not be asked again, though it looks like a read.
};

struct Result {
  Status status = Status::kPending;
  std::string_view value{};
  uint32_t flags = 0;
  uint64_t cas = 0;
  uint64_t number = 0;  // A counter's new value, or the size of a value that was read or joined.
  Seconds expiry = kNever;  // This and the next two are as the command found them.
  Seconds last_access = 0;
  uint8_t marks = 0;

  bool has(unsigned mark) const { return (marks & mark) != 0; }
};

}  // namespace xseg
