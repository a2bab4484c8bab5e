#include "peers/common/items/effect.hpp"

#include <algorithm>
#include <charconv>

#include "peers/common/bytes/decimal.hpp"

namespace items {
namespace {

using xseg::Command;
using xseg::Op;
using xseg::Status;

Effect store(const Command& command, const ItemState* item, Conditions conditions) {
  if (xtypes::has_expired(command.expiry, conditions.now)) {
    return {.change = item != nullptr ? Change::kErase : Change::kNone};
  }
  return {.change = Change::kStore,
          .flags = command.flags,
          .expiry = command.expiry,
          .value_size = command.value.size()};
}

Effect join(const Command& command, const ItemState& item, Conditions conditions) {
  const size_t size = item.value_size + command.value.size();
  if (size > conditions.largest_value) return {.status = Status::kNotStored};
  return {.change = Change::kStore,
          .old_value = command.op == Op::kAppend ? OldValue::kFirst : OldValue::kLast,
          .flags = item.flags,
          .expiry = item.expiry,
          .value_size = size};
}

Effect count(const Command& command, const ItemState& item) {
  // Of a long value, only a number that ends well inside it can be judged.
  std::string_view text = item.value_start;
  if (item.value_size > 200) text = text.substr(0, text.find_last_of(" \t\r\n", 199) + 1);
  const std::optional<uint64_t> old = bytes::parse_unsigned(text);
  if (!old) return {.status = Status::kNotNumeric};

  Effect effect{.change = Change::kStore, .flags = item.flags, .expiry = item.expiry};
  effect.number =
      command.op == Op::kIncrement ? *old + command.delta : *old - std::min(*old, command.delta);
  const char* const end =
      std::to_chars(effect.digits.begin(), effect.digits.end(), effect.number).ptr;
  effect.digit_count = static_cast<uint8_t>(end - effect.digits.data());
  effect.value_size = effect.digit_count;
  return effect;
}

Effect on_absent(const Command& command, Conditions conditions) {
  switch (command.op) {
    case Op::kSet:
    case Op::kAdd:
      return store(command, nullptr, conditions);
    case Op::kReplace:
    case Op::kAppend:
    case Op::kPrepend:
      return {.status = Status::kNotStored};
    default:
      return {.status = Status::kNotFound};
  }
}

}  // namespace

Effect effect_of(const Command& command, const ItemState* item, Conditions conditions) {
  if (command.value.size() > conditions.largest_value) {
    // A set that fails must not leave the older value to be read.
    const bool erases = command.op == Op::kSet && item != nullptr;
    return {.status = Status::kTooLarge, .change = erases ? Change::kErase : Change::kNone};
  }
  if (item == nullptr) return on_absent(command, conditions);
  switch (command.op) {
    case Op::kGet:
      return {.counts_as_read = true};
    case Op::kGetAndTouch:
    case Op::kTouch:
      return {.change = Change::kSetExpiry, .counts_as_read = true, .expiry = command.expiry};
    case Op::kAdd:
      return {.status = Status::kNotStored, .counts_as_read = true};
    case Op::kCompareAndSwap:
      if (command.cas != item->cas) return {.status = Status::kExists};
      [[fallthrough]];
    case Op::kSet:
    case Op::kReplace:
      return store(command, item, conditions);
    case Op::kAppend:
    case Op::kPrepend:
      return join(command, *item, conditions);
    case Op::kDelete:
      return {.change = Change::kErase};
    case Op::kIncrement:
    case Op::kDecrement:
      return count(command, *item);
    case Op::kFlush:
    case Op::kControl:
      break;
  }
  return {.status = Status::kMalformed};
}

}  // namespace items
