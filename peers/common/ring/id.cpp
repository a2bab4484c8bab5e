#include "peers/common/ring/id.hpp"

#include <algorithm>
#include <charconv>

namespace ring {
namespace {

constexpr uint64_t kOne = uint64_t{1} << Id::kFractionBits;

}  // namespace

std::optional<Id> Id::parse(std::string_view text) {
  const size_t point = std::min(text.find('.'), text.size());
  uint32_t whole = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + point, whole);
  if (error != std::errc() || end != text.data() + point || point + 1 == text.size()) {
    return std::nullopt;
  }
  // Read the digits from the right. If the fraction is exact in binary, every division is exact.
  uint64_t fraction = 0;
  for (size_t at = text.size() - 1; at > point; --at) {
    if (text[at] < '0' || text[at] > '9') return std::nullopt;
    fraction += static_cast<uint64_t>(text[at] - '0') * kOne;
    if (fraction % 10 != 0) return std::nullopt;
    fraction /= 10;
  }
  return Id(whole, fraction);
}

std::optional<Id> Id::child(std::optional<Id> next) const {
  if (whole_ < UINT32_MAX && (!next || Id(whole_ + 1) < *next)) return Id(whole_ + 1);
  if (!next) return std::nullopt;
  const uint64_t sum = fraction_ + (next->whole_ == whole_ ? next->fraction_ : kOne);
  return sum % 2 == 0 ? std::optional(Id(whole_, sum / 2)) : std::nullopt;
}

std::string Id::text() const {
  std::string digits = std::to_string(whole_) + (fraction_ != 0 ? "." : "");
  for (uint64_t rest = fraction_; rest != 0; rest = rest * 10 % kOne) {
    digits += static_cast<char>('0' + rest * 10 / kOne);
  }
  return digits;
}

}  // namespace ring
