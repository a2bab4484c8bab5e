#pragma once

// What a command does to an item. It is a pure function, so every store of items can share it.

#include <array>
#include <optional>
#include <string_view>

#include "xseg/command.hpp"

namespace items {

// A live item, as far as commands care.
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
  kAmend,       // The same version, with the effect's expiry and marks.
  kInvalidate,  // The same, but with a new CAS.
  kStore,       // A new version, with a new CAS.
};

// Where the old value goes in a new one.
enum class OldValue : uint8_t { kDropped, kFirst, kLast };

struct Effect {
  // For kStore: the new value, or its part that is new.
  std::string_view new_bytes(const xseg::Command& command) const {
    return digit_count != 0 ? std::string_view(digits.data(), digit_count) : command.value;
  }

  xseg::Status status = xseg::Status::kOk;
  Change change = Change::kNone;
  bool counts_as_read = false;
  OldValue old_value = OldValue::kDropped;
  uint8_t marks = 0;
  uint8_t outcome = 0;  // Bits of xseg::Outcome.
  uint32_t flags = 0;
  xseg::Seconds expiry = xseg::kNever;
  size_t value_size = 0;
  // For kInvalidate and kStore: the item's CAS afterwards. If it is empty, the store issues one.
  std::optional<uint64_t> cas{};
  uint64_t number = 0;  // A counter's new value, or the size of a value that was joined.
  uint8_t digit_count = 0;
  std::array<char, 20> digits{};
};

// `command` is on an item, and `item` is that key's item or null.
Effect effect_of(const xseg::Command& command, const ItemState* item, size_t largest_value);

// The result of that, but for the value and for what the change makes: its CAS and flags. `item` is
// all zeroes if there was none.
inline xseg::Result result_of(const xseg::Command& command, const ItemState& item,
                              const Effect& effect, xseg::Seconds last_access) {
  return {.status = effect.status,
          .flags = item.flags,
          .cas = item.cas,
          .number = returns_value(command.op) ? item.value_size : effect.number,
          .expiry = item.expiry,
          .last_access = last_access,
          .marks = static_cast<uint8_t>(item.marks | effect.outcome)};
}

// The item that a store has after it gave this result, with all of its value; or nothing, where the
// two do not tell, or the store allows no copy.
std::optional<ItemState> state_after(const xseg::Command& command, const xseg::Result& result);

}  // namespace items
