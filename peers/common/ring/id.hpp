#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace ring {

// A node's name, such as 3 or 2.25: a number with an exact binary fraction. Ids rise along the
// ring.
class Id {
 public:
  // As many as leave room to multiply a fraction by ten.
  static constexpr unsigned kFractionBits = 60;

  Id() = default;
  explicit Id(uint32_t whole) : whole_(whole) {}
  // Nothing unless the text is a decimal number that an id can be exactly.
  static std::optional<Id> parse(std::string_view text);

  auto operator<=>(const Id&) const = default;

  // The id for a new node just after this one: the next whole number if that comes before `next` or
  // there is none, and otherwise the midpoint. Nothing if no id is left there.
  std::optional<Id> child(std::optional<Id> next) const;
  std::string text() const;

 private:
  Id(uint32_t whole, uint64_t fraction) : whole_(whole), fraction_(fraction) {}

  uint32_t whole_ = 1;
  uint64_t fraction_ = 0;
};

}  // namespace ring
