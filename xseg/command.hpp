#pragma once

// What a caller asks for, and what it gets back. payload.hpp has the form in which that travels.
// The numbers of options and statuses are fixed: they are in the segment, and cross links.

#include <algorithm>
#include <array>
#include <cstdint>
#include <string_view>

#include "xseg/ops.hpp"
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
  kRefreshByNewExpiry = 32,  // With kCompete: validator by the expiry that this command sets.
  kNoValue = 64,             // Get: everything about the item but its bytes.
  kNotARead = 128,           // Get: leave the item's last access and standing as they are.
  kMarkBinaryKey = 256,      // Store: give the item xtypes::kBinaryKey.
  kForRefusedSet = 512,      // Delete: a note to the originator, which could not send the value.
  kForceUnitAccess = 1024,   // A change to an object: answer only once it is durable.
  kWithExpiry = 2048,        // Get: tell the expiry and the marks, even where that costs more.
  kStrong = 8192,  // Whatever the key's consistency is, it is strong; and no near cache has it.
  // Compare-and-swap: also require that the item has `expected_expiry`, that nobody has won it, and
  // that its value has `expected_size` bytes, unless that is zero. These change without the CAS.
  kIfUntouched = 16384,
  kClaim = 32768,     // With kCompete: win any item that nobody has. With kIfUntouched: it was won.
  kNewCas = 1 << 16,  // If the command gives the item a new CAS, that is `new_cas`.
  // Delete: keep the item and its CAS, but with an empty value and the command's flags and expiry.
  kEmptyValue = 1 << 17,
  kWithSize = 1 << 18,  // Append, prepend: the result's `number` must be the value's new size.
  kFirstUnusedOption = 1 << 19,  // A new option takes this bit, and moves this one up.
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
  // The value does not fit. Ask again with `Result::number` bytes of room, and `Result::ticket`.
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
  kUnsupported,     // The peer that has to run it was built before its op or one of its options.
};

// Such as "not found".
inline std::string_view name_of(Status status) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"pending", "ok", "not found", "not stored", "exists", "not numeric", "too large",
       "no memory", "needs room", "denied", "no route", "malformed", "outcome unknown", "timed out",
       "no space", "store error", "unavailable", "server error", "unsupported"});
  static_assert(kNames.size() == static_cast<size_t>(Status::kUnsupported) + 1);
  const auto index = static_cast<size_t>(status);
  return index < kNames.size() ? kNames[index] : "an unknown status";
}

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
  uint64_t new_cas = 0;              // See kNewCas.
  Seconds expected_expiry = kNever;  // See kIfUntouched for these two.
  uint32_t expected_size = 0;

  bool has(Option option) const { return (options & option) != 0; }
  // A get that competes may also mark the item, but it changes no value.
  bool writes() const { return xseg::writes(op) || has(kCreate); }
  // Those of its op, except that a command which may create an item is a write.
  OpTraits traits() const {
    const uint8_t bits = traits_of(op).bits;
    if (!has(kCreate)) return {bits};
    return {static_cast<uint8_t>((bits | OpTraits::kWrites) & ~OpTraits::kMayRepeat)};
  }
  // False if it comes from a newer program, and has an op or an option that this one lacks.
  bool is_supported() const { return is_known(op) && options < kFirstUnusedOption; }
};

// A set that is too large must not leave the older value to be read, so this goes in its place.
constexpr Command delete_for_refused(const Command& set) {
  return {.op = Op::kDelete,
          .key = set.key,
          .options = kForRefusedSet | (set.options & kStrong),
          .link = set.link,
          .traffic = set.traffic};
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
  // With kNeedsRoom. If it is zero, nothing was changed. Otherwise the command has run, and this
  // names the reply that its responder has kept.
  uint64_t ticket = 0;

  bool has(unsigned mark) const { return (marks & mark) != 0; }
};

}  // namespace xseg
