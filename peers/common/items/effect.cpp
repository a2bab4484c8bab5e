#include "peers/common/items/effect.hpp"

#include <algorithm>
#include <charconv>

#include "peers/common/bytes/decimal.hpp"

namespace items {
namespace {

using xseg::Command;
using xseg::Op;
using xseg::Status;

using xtypes::kStale;
using xtypes::kWon;

constexpr uint8_t marks_of(unsigned bits) { return static_cast<uint8_t>(bits); }

bool has_wrong_cas(const Command& command, const ItemState& item) {
  return command.has(xseg::kIfCas) && command.cas != item.cas;
}

std::optional<uint64_t> chosen_cas(const Command& command) {
  return command.has(xseg::kNewCas) ? std::optional(command.new_cas) : std::nullopt;
}

Effect store(const Command& command) {
  return {.change = Change::kStore,
          .marks = marks_of_store(command),
          .flags = command.flags,
          .expiry = command.expiry,
          .value_size = command.value.size(),
          .cas = chosen_cas(command)};
}

bool was_touched(const Command& command, const ItemState& item) {
  return command.has(xseg::kIfUntouched) &&
         (item.expiry != command.expected_expiry ||
          (command.expected_size != 0 && command.expected_size != item.value_size) ||
          ((item.marks & kWon) != 0 && !command.has(xseg::kClaim)));
}

Effect compare_and_swap(const Command& command, const ItemState& item) {
  if (command.cas == 0 || was_touched(command, item)) return {.status = Status::kExists};
  if (command.cas == item.cas) return store(command);
  if (!command.has(xseg::kInvalidate) || command.cas > item.cas) return {.status = Status::kExists};
  // The CAS is older, so this is a late result of an earlier refresh. It is stored, but stays
  // stale.
  Effect effect = store(command);
  effect.marks |= marks_of(kStale | (item.marks & kWon));
  effect.expiry = item.expiry;
  return effect;
}

Effect read(const Command& command, const ItemState& item) {
  const bool touches = command.op != Op::kGet;
  const xseg::Seconds expiry = touches ? command.expiry : item.expiry;
  const xseg::Seconds refresh_expiry =
      command.has(xseg::kRefreshByNewExpiry) ? expiry : item.expiry;
  const bool wins = command.has(xseg::kCompete) && (item.marks & kWon) == 0 &&
                    ((item.marks & kStale) != 0 || command.has(xseg::kClaim) ||
                     (refresh_expiry != xseg::kNever && refresh_expiry < command.refresh_before));
  return {.change = touches || wins ? Change::kAmend : Change::kNone,
          .counts_as_read = !command.has(xseg::kNotARead),
          .marks = marks_of(item.marks | (wins ? kWon : 0)),
          .outcome = marks_of(wins ? xseg::kWins : 0),
          .expiry = expiry};
}

Effect empty_value(const Command& command, const ItemState& item) {
  const bool invalidates = command.has(xseg::kInvalidate);
  return {.change = Change::kStore,
          .marks = marks_of(invalidates ? kStale : 0),
          .flags = command.flags,
          .expiry = command.expiry,
          .cas = invalidates || command.has(xseg::kNewCas) ? chosen_cas(command) : item.cas};
}

Effect erase(const Command& command, const ItemState& item) {
  if (has_wrong_cas(command, item)) return {.status = Status::kExists};
  if (command.has(xseg::kEmptyValue)) return empty_value(command, item);
  if (!command.has(xseg::kInvalidate)) return {.change = Change::kErase};
  return {.change = Change::kInvalidate,
          .marks = marks_of((item.marks | kStale) & ~unsigned{kWon}),
          .expiry = command.has(xseg::kSetExpiry) ? command.expiry : item.expiry,
          .cas = chosen_cas(command)};
}

Effect concatenate(const Command& command, const ItemState& item, size_t largest_value) {
  if (has_wrong_cas(command, item)) return {.status = Status::kExists};
  const size_t size = item.value_size + command.value.size();
  if (size > largest_value) return {.status = Status::kNotStored};
  return {.change = Change::kStore,
          .old_value = command.op == Op::kAppend ? OldValue::kFirst : OldValue::kLast,
          .flags = item.flags,
          .expiry = item.expiry,
          .value_size = size,
          .cas = chosen_cas(command),
          .number = size};
}

Effect concatenate_on_miss(const Command& command) {
  if (!command.has(xseg::kCreate)) return {.status = Status::kNotStored};
  Effect effect = store(command);
  effect.expiry = command.create_expiry;
  effect.number = effect.value_size;
  return effect;
}

Effect with_number(Effect effect, uint64_t number) {
  const char* const end = std::to_chars(effect.digits.begin(), effect.digits.end(), number).ptr;
  effect.change = Change::kStore;
  effect.number = number;
  effect.digit_count = static_cast<uint8_t>(end - effect.digits.data());
  effect.value_size = effect.digit_count;
  return effect;
}

Effect add_delta(const Command& command, const ItemState& item) {
  if (item.value_size != 0 && has_wrong_cas(command, item)) return {.status = Status::kExists};
  // Only the first 200 bytes of a long value are known, so a number must end within them.
  std::string_view text = item.value_start;
  if (item.value_size > 200) text = text.substr(0, text.find_last_of(" \t\r\n", 199) + 1);
  const std::optional<uint64_t> old = bytes::parse_unsigned(text);
  if (!old) return {.status = Status::kNotNumeric};
  return with_number(
      {.marks = item.marks,
       .flags = item.flags,
       .expiry = command.has(xseg::kSetExpiry) ? command.expiry : item.expiry,
       .cas = chosen_cas(command)},
      command.op == Op::kIncrement ? *old + command.delta : *old - std::min(*old, command.delta));
}

Effect on_miss(const Command& command) {
  switch (command.op) {
    case Op::kSet:
    case Op::kAdd:
      return store(command);
    case Op::kReplace:
      return {.status = Status::kNotStored};
    case Op::kAppend:
    case Op::kPrepend:
      return concatenate_on_miss(command);
    case Op::kGet:
    case Op::kGetAndTouch:
      if (!command.has(xseg::kCreate)) break;
      return {.change = Change::kStore,
              .marks = marks_of(kWon | (command.has(xseg::kNotARead) ? 0 : xtypes::kFetched)),
              .outcome = xseg::kCreated | xseg::kWins,
              .expiry = command.create_expiry,
              .cas = chosen_cas(command)};
    case Op::kIncrement:
    case Op::kDecrement:
      if (!command.has(xseg::kCreate)) break;
      return with_number(
          {.outcome = xseg::kCreated, .expiry = command.create_expiry, .cas = chosen_cas(command)},
          command.initial);
    default:
      break;
  }
  return {.status = Status::kNotFound};
}

}  // namespace

Effect effect_of(const Command& command, const ItemState* item, size_t largest_value) {
  if (!command.is_supported()) return {.status = Status::kUnsupported};
  if (command.value.size() > largest_value) {
    // A set that fails must not leave the older value to be read.
    const bool erases = command.op == Op::kSet && item != nullptr;
    return {.status = Status::kTooLarge, .change = erases ? Change::kErase : Change::kNone};
  }
  if (item == nullptr) return on_miss(command);
  switch (command.op) {
    case Op::kGet:
    case Op::kGetAndTouch:
    case Op::kTouch:
      return read(command, *item);
    case Op::kAdd:
      return {.status = Status::kNotStored};
    case Op::kCompareAndSwap:
      return compare_and_swap(command, *item);
    case Op::kSet:
    case Op::kReplace:
      return store(command);
    case Op::kAppend:
    case Op::kPrepend:
      return concatenate(command, *item, largest_value);
    case Op::kDelete:
      return erase(command, *item);
    case Op::kIncrement:
    case Op::kDecrement:
      return add_delta(command, *item);
    default:
      return {.status = Status::kMalformed};
  }
}

}  // namespace items
