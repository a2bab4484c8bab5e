#include "xseg/settings/value_type.hpp"

#include <bit>

#include <fmt/format.h>

#include "xseg/command_line.hpp"

namespace xseg {
namespace {

std::string milliseconds_text(uint64_t ms) {
  constexpr uint64_t kMinute = 60'000;
  constexpr uint64_t kHour = 60 * kMinute;
  if (ms > 24 * kHour) return fmt::format("{} days", ms / (24 * kHour));
  if (ms > kHour) return fmt::format("{} hours", ms / kHour);
  if (ms > kMinute) return fmt::format("{} minutes", ms / kMinute);
  return ms == 1000 ? "one second" : fmt::format("{}{}", ms, ms == 0 ? "" : "ms");
}

// memcached stops reading at the first letter, so people write "-m 64m" or "-m 64MB".
uint64_t read_mebibytes(const ValueType& type, std::string_view name, std::string_view value) {
  if (value.ends_with('b') || value.ends_with('B')) {
    if (value.find_first_of("mMgG") == value.size() - 2) value.remove_suffix(1);
  }
  const bool has_unit = value.find_first_of("mMgG") != std::string_view::npos;
  const unsigned shift = has_unit ? 20 : 0;
  return read_number(name, value, type.least << shift, type.most << shift, has_unit) >> shift;
}

}  // namespace

std::string ValueType::parse(std::string_view name, std::string_view value) const {
  const auto require = [&](bool holds, std::string_view what) {
    if (!holds) throw UsageError("{} takes {}, not {}", name, what, quoted(value));
  };
  switch (kind) {
    case Kind::kSwitch:
      if (value == "1" || value == "0") return value == "1" ? "true" : "false";
      require(value == "true" || value == "false", "true or false");
      break;
    case Kind::kPort:
      if (value == "-1") break;
      [[fallthrough]];
    case Kind::kCount:
    case Kind::kNumber:
    case Kind::kSize:
      return std::to_string(read_number(name, value, least, most, kind == Kind::kSize));
    case Kind::kPowerOfTwo: {
      const uint64_t bytes = read_number(name, value, least, most, true);
      require(std::has_single_bit(bytes),
              "a power of two, such as " + size_text(std::bit_floor(bytes)));
      return std::to_string(bytes);
    }
    case Kind::kMebibytes:
      return std::to_string(read_mebibytes(*this, name, value));
    case Kind::kDuration:
      require(read_duration(name, value, std::chrono::seconds(most / 1000)) >=
                  std::chrono::milliseconds(least),
              "at least " + milliseconds_text(least));
      break;
    case Kind::kOctal:
      require(!value.empty() && value.size() <= 4 &&
                  value.find_first_not_of("01234567") == std::string_view::npos,
              "permissions in octal, such as 770");
      break;
    case Kind::kCharacter:
      require(value.size() == 1, "one character");
      break;
    case Kind::kChoice:
    case Kind::kSwitchOrChoice:
      for (const std::string_view choice : choices) {
        const size_t equals = choice.find('=');
        if (choice.substr(0, equals) == value) return std::string(choice.substr(equals + 1));
      }
      require(false, range_text());
      break;
    default:
      break;
  }
  return std::string(value);
}

std::vector<std::string> ValueType::words() const {
  std::vector<std::string> words(choices.begin(), choices.end());
  std::erase_if(words, [](const std::string& word) { return word.find('=') != word.npos; });
  return words;
}

std::string ValueType::range_text() const {
  switch (kind) {
    case Kind::kPort:
      return fmt::format("-1 to {}", most);
    case Kind::kNumber:
    case Kind::kMebibytes:
      return most == INT32_MAX || most == UINT32_MAX || most >= INT64_MAX
                 ? fmt::format("{} or more", least)
                 : fmt::format("{} to {}", least, most);
    case Kind::kSize:
    case Kind::kPowerOfTwo:
      return fmt::format("{}{} {}", kind == Kind::kSize ? "" : "a power of two, ", size_text(least),
                         most >> 50 != 0 ? "or more" : "to " + size_text(most));
    case Kind::kDuration:
      return milliseconds_text(least) + " to " + milliseconds_text(most);
    default:
      return fmt::format("{}", fmt::join(words(), " or "));
  }
}

}  // namespace xseg
