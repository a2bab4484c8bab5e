#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace ring {

// A member's id, such as 3 or 2.25: a number with an exact binary fraction. Ids increase along the
// ring.
class Id {
 public:
  // The most bits for which ten times a fraction still fits in 64 bits.
  static constexpr unsigned kFractionBits = 60;

  Id() = default;
  explicit Id(uint32_t whole) : whole_(whole) {}
  // Returns nothing unless the text is a decimal number that an id can represent exactly.
  static std::optional<Id> parse(std::string_view text);

  auto operator<=>(const Id&) const = default;

  // The id for a new member between this one and `next`, which is empty for the last member. It is
  // the next whole number if that fits, and otherwise the midpoint. Returns nothing if no id is
  // left there.
  std::optional<Id> child(std::optional<Id> next) const;
  std::string text() const;

 private:
  Id(uint32_t whole, uint64_t fraction) : whole_(whole), fraction_(fraction) {}

  uint32_t whole_ = 1;
  uint64_t fraction_ = 0;
};

}  // namespace ring
