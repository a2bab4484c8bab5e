#pragma once

// The semantics of memcached's commands, as a pure function. Every peer that holds items applies
// the same function to its own storage.

#include <array>
#include <optional>
#include <string_view>

#include "xseg/command.hpp"

namespace items {

// What a command needs to know about an item that has not expired.
struct ItemState {
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;
  uint64_t cas = 0;
  size_t value_size = 0;
  std::string_view value_start{};  // All of the value, or at least its first 200 bytes.
  uint8_t marks = 0;
};

enum class Change : uint8_t {
  kNone,
  kErase,
  kAmend,       // Keep the value and the CAS, and set the effect's expiry and marks.
  kInvalidate,  // Like kAmend, but with a new CAS.
  kStore,       // Store a new version, with a new CAS.
};

// Where the old value goes in the new one: first for an append, and last for a prepend.
enum class OldValue : uint8_t { kDropped, kFirst, kLast };

// What the caller of `effect_of` has to do to the item, and the status to reply with.
struct Effect {
  // For kStore: the new value, or the part of it that is not the old value.
  std::string_view new_bytes(const xseg::Command& command) const {
    return digit_count != 0 ? std::string_view(digits.data(), digit_count) : command.value;
  }

  xseg::Status status = xseg::Status::kOk;
  Change change = Change::kNone;
  bool counts_as_read = false;
  OldValue old_value = OldValue::kDropped;
  uint8_t marks = 0;
  uint8_t outcome = 0;  // Bits of xseg::ResultMark.
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;
  size_t value_size = 0;
  // For kInvalidate and kStore: the item's new CAS. If it is empty, the caller issues one.
  std::optional<uint64_t> cas{};
  uint64_t number = 0;  // A counter's new value, or the value's size after an append or prepend.
  uint8_t digit_count = 0;  // A counter's new value is also in `digits`, as text.
  std::array<char, 20> digits{};
};

// Decides what a command on an item does. `item` is the key's item, or null on a miss.
Effect effect_of(const xseg::Command& command, const ItemState* item, size_t largest_value);

// The reply to a command with this effect. The caller adds the value, and after a change the new
// CAS and flags. On a miss, pass a default ItemState.
inline xseg::Result result_of(const xseg::Command& command, const ItemState& item,
                              const Effect& effect, xseg::Seconds last_access) {
  return {.status = effect.status,
          .flags = item.flags,
          .cas = item.cas,
          .number = returns_value(command.op) || command.op == xseg::Op::kTouch ||
                            command.op == xseg::Op::kDelete
                        ? item.value_size
                        : effect.number,
          .expiry = item.expiry,
          .last_access = last_access,
          .marks = static_cast<uint8_t>(item.marks | effect.outcome)};
}

// The marks that a set, add, replace or compare-and-swap gives to its item.
inline uint8_t marks_of_store(const xseg::Command& command) {
  return command.has(xseg::kMarkBinaryKey) ? uint8_t{xtypes::kBinaryKey} : uint8_t{0};
}

}  // namespace items
