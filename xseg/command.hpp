#pragma once

// Commands and their results. payload.hpp has the form in which a command travels. The numbers of
// options and statuses are fixed, because they are stored in the segment and sent over links.

#include <algorithm>
#include <array>
#include <cstdint>
#include <string_view>

#include "xseg/ops.hpp"
#include "xtypes/xcache/record.hpp"

namespace xseg {

using xtypes::kNever;
using xtypes::Seconds;

// An expiry that has always passed.
constexpr Seconds kLongAgo = 1;

// Converts a time for a clock that is `seconds` ahead. kNever and kLongAgo stay as they are.
constexpr Seconds shifted(Seconds time, int64_t seconds) {
  if (time == kNever || time == kLongAgo) return time;
  return static_cast<Seconds>(std::clamp<int64_t>(time + seconds, kLongAgo, UINT32_MAX));
}

// Modifiers of a command's op. Letters in parentheses are the flags of memcached's meta commands.
enum Option : uint32_t {
  // Delete, append, prepend, increment, decrement: act only if the item's CAS is `cas` (C).
  kIfCas = 1,
  // Get, append, prepend, increment, decrement: create a missing item, with `create_expiry` (N).
  kCreate = 2,
  // Increment, decrement, and delete with kInvalidate: also set the item's expiry to `expiry` (T).
  kSetExpiry = 4,
  // Delete: mark the item stale, and keep it. Compare-and-swap: if the command's CAS is older than
  // the item's, store the value and mark it stale (I).
  kInvalidate = 8,
  // Get: try to win the right to recache the item, as `mg` does. The command wins if no client has
  // won yet, and the item is stale, was just created, or expires before `refresh_before` (R). The
  // winner's result has kWins (W), and later results have xtypes::kWon (Z).
  kCompete = 16,
  // With kCompete: compare `refresh_before` with the item's new expiry instead of its old one.
  kRefreshByNewExpiry = 32,
  // Get: return the item's metadata without its value.
  kNoValue = 64,
  // Get: do not update the item's last access or its place in the eviction order (u).
  kNotARead = 128,
  // Store: mark the item with xtypes::kBinaryKey, because its key was given in base64 (b).
  kMarkBinaryKey = 256,
  // Delete: it replaces a set whose value could not be sent. Only the originator reads this.
  kForRefusedSet = 512,
  // A change to an object: answer only once the change is durable.
  kForceUnitAccess = 1024,
  // Get: return the expiry, the last access and the marks, up to date even where that costs more.
  kWithExpiry = 2048,
  // Use strong consistency, whatever the key's usual level, and bypass any near cache.
  kStrong = 8192,
  // Compare-and-swap: also check what can change without a new CAS. The item's expiry must be
  // `expected_expiry`, no client may have won the right to recache it, and its value must have
  // `expected_size` bytes, unless that is zero.
  kIfUntouched = 16384,
  // With kCompete: win the right to recache even an item that is not due, if no client has won it
  // yet. With kIfUntouched: accept an item that has been won, since the caller is the winner.
  // On a ring, only the key's master answers a get that has this option.
  kClaim = 32768,
  // If the command gives the item a new CAS, use `new_cas` (E).
  kNewCas = 1 << 16,
  // Delete: keep the item and its CAS, with an empty value and the command's flags and expiry (x).
  kEmptyValue = 1 << 17,
  // Append, prepend: the result's `number` must be the value's new size.
  kWithSize = 1 << 18,
  kFirstUnusedOption = 1 << 19,  // A new option takes this bit, and moves this one up.
};

// Returns whether a get with kCompete, and neither kClaim nor kCreate, might win this item.
constexpr bool may_be_won(uint8_t marks, Seconds expiry, Seconds refresh_before) {
  return (marks & xtypes::kStale) != 0 || (expiry != kNever && expiry < refresh_before);
}

// The class of a request between hosts. Each class has its own slots and credit, and kControl and
// kCopy never wait behind the others.
enum class Traffic : uint8_t { kClient, kControl, kCopy, kBulk };

// Which of its two routes a peer sends by. Few peers have kRemote, which leads to other hosts.
enum class Way : uint8_t { kNext, kRemote };

enum class Status : uint8_t {
  kPending,
  kOk,
  kNotFound,
  kNotStored,  // The condition of an add, replace, append or prepend does not hold.
  kExists,     // The item has another CAS.
  kNotNumeric,
  kTooLarge,
  kNoMemory,  // Eviction is off, or /dev/shm has no space for the request's buffer.
  // The value does not fit. Ask again with `Result::number` bytes of room, and `Result::ticket`.
  kNeedsRoom,
  kDenied,
  kNoRoute,  // The request passed the last port, or too many.
  kMalformed,
  kOutcomeUnknown,  // A peer died while it held the request, or a link or a server failed.
  kTimedOut,        // If a peer had already taken the request, it may still take effect.
  kNoSpace,         // The store is full.
  kStoreError,      // The store failed in another way. Its log has the cause.
  kUnavailable,     // The host or server is unreachable. Nothing was changed.
  kServerError,     // Another server or a script refused it. The value is the error line.
  kUnsupported,     // The peer that has to run it is too old for its op or an option.
};

// Returns a status in words, such as "not found".
inline std::string_view name_of(Status status) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"pending", "ok", "not found", "not stored", "exists", "not numeric", "too large",
       "no memory", "needs room", "denied", "no route", "malformed", "outcome unknown", "timed out",
       "no space", "store error", "unavailable", "server error", "unsupported"});
  static_assert(kNames.size() == static_cast<size_t>(Status::kUnsupported) + 1);
  const auto index = static_cast<size_t>(status);
  return index < kNames.size() ? kNames[index] : "an unknown status";
}

// An op and its arguments. It does not own its key or value: whoever made it keeps them alive.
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
  // The range of an object. It must not be empty, and must end within limits::kObjectBytes. A write
  // takes its length from its value.
  uint64_t offset = 0;
  uint32_t length = 0;
  // For a bridge: the link to send the command by, and its traffic class.
  uint16_t link = 0;
  Traffic traffic = Traffic::kClient;
  uint64_t new_cas = 0;              // See kNewCas.
  Seconds expected_expiry = kNever;  // See kIfUntouched for these two.
  uint32_t expected_size = 0;

  bool has(Option option) const { return (options & option) != 0; }
  // Returns whether the command may change data. A get with kCompete is not a write, though it may
  // mark the item as won.
  bool writes() const { return xseg::writes(op) || has(kCreate); }
  // Returns the op's traits, adjusted so that a command which may create an item is a write.
  OpTraits traits() const {
    const uint8_t bits = traits_of(op).bits;
    if (!has(kCreate)) return {bits};
    return {static_cast<uint8_t>((bits | OpTraits::kWrites) & ~OpTraits::kMayRepeat)};
  }
  // Returns false for a command from a newer program, with an op or option that this one lacks.
  bool is_supported() const { return is_known(op) && options < kFirstUnusedOption; }
};

// Returns the delete to send in place of a set that is too large, so that the older value cannot be
// read afterwards.
constexpr Command delete_for_refused(const Command& set) {
  return {.op = Op::kDelete,
          .key = set.key,
          .options = kForRefusedSet | (set.options & kStrong),
          .link = set.link,
          .traffic = set.traffic};
}

// Returns the status for a set that `delete_for_refused` replaced. It is kTooLarge unless the
// delete failed, because then the client has to know that the older value may still be there.
constexpr Status status_of_refused_set(Status of_delete) {
  return of_delete == Status::kOk || of_delete == Status::kNotFound ? Status::kTooLarge : of_delete;
}

// Bits of Result::marks. The lower bits are the item's xtypes::Mark bits from before the command.
enum ResultMark : uint8_t {
  // This command won the right to recache the item (W). See kCompete.
  kWins = 16,
  // This command created the item. See kCreate.
  kCreated = 32,
  // Do not cache the item: the store has a delayed flush pending, and will not announce it.
  kKeepNoCopy = 64,
  // Do not send the command again, although it looks like a read.
  kIsFinal = 128,
};

// The reply to a command. It does not own its value.
struct Result {
  Status status = Status::kPending;
  std::string_view value{};
  uint32_t flags = 0;
  uint64_t cas = 0;
  uint64_t number = 0;  // A counter's new value, or the size of a value that was read or joined.
  // `expiry`, `last_access` and the item's marks are as the command found them.
  Seconds expiry = kNever;
  Seconds last_access = 0;
  uint8_t marks = 0;
  bool is_pinned = false;  // `value` is empty: see DirectReader::pinned_value.
  // It has a meaning only with kNeedsRoom. If it is zero, nothing was changed. Otherwise the
  // command has run, and the ticket names the reply that the responder has kept.
  uint64_t ticket = 0;

  bool has(unsigned mark) const { return (marks & mark) != 0; }
  size_t value_size() const { return is_pinned ? number : value.size(); }
};

}  // namespace xseg
