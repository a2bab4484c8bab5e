#include "tools/skerry/config/values.hpp"

#include <fmt/format.h>

#include "xseg/command_line.hpp"
#include "xseg/limits.hpp"

namespace skerry {
namespace {

std::string chosen_word(const Setting& setting, std::string_view shown, std::string_view value) {
  std::vector<std::string> words;
  for (std::string_view rest = setting.choices; !rest.empty();) {
    const std::string_view choice = rest.substr(0, rest.find(' '));
    rest.remove_prefix(std::min(choice.size() + 1, rest.size()));
    const size_t equals = choice.find('=');
    if (equals == std::string_view::npos) words.emplace_back(choice);
    if (choice.substr(0, equals) == value) return std::string(choice.substr(equals + 1));
  }
  return words.at(xseg::read_choice(shown, value, words));
}

// memcached stops reading at the first letter, so people write "-m 64m" or "-m 64MB".
uint64_t mebibytes(const Setting& setting, std::string_view shown, std::string_view value) {
  if (value.ends_with('b') || value.ends_with('B')) {
    if (value.find_first_of("mMgG") == value.size() - 2) value.remove_suffix(1);
  }
  const bool has_unit = value.find_first_of("mMgG") != std::string_view::npos;
  const unsigned shift = has_unit ? 20 : 0;
  return xseg::read_number(shown, value, setting.least << shift, setting.most << shift, has_unit) >>
         shift;
}

}  // namespace

std::string checked_value(const Setting& setting, std::string_view shown, std::string_view value) {
  using enum Setting::Kind;
  const auto require = [&](bool holds, std::string_view what) {
    if (!holds)
      throw xseg::UsageError(fmt::format("{} takes {}, not {}", shown, what, xseg::quoted(value)));
  };
  switch (setting.kind) {
    case kSwitch:
      if (value == "1" || value == "0") return value == "1" ? "true" : "false";
      require(value == "true" || value == "false", "true or false");
      break;
    case kPort:
      if (value == "-1") break;
      [[fallthrough]];
    case kCount:
    case kNumber:
    case kSize:
      return std::to_string(
          xseg::read_number(shown, value, setting.least, setting.most, setting.kind == kSize));
    case kMebibytes:
      return std::to_string(mebibytes(setting, shown, value));
    case kDuration:
      xseg::read_duration(
          shown, value,
          setting.most != 0 ? std::chrono::seconds(setting.most) : xseg::limits::kLongestTimeout);
      break;
    case kOctal:
      require(!value.empty() && value.size() <= 4 &&
                  value.find_first_not_of("01234567") == std::string_view::npos,
              "permissions in octal, such as 770");
      break;
    case kCharacter:
      require(value.size() == 1, "one character");
      break;
    case kChoice:
    case kSwitchOrChoice:
      return chosen_word(setting, shown, value);
    case kText:
    case kList:
    case kRepeated:
    case kExtended:
      require(!value.empty() && value.find('\0') == std::string_view::npos, "some text");
      break;
    case kAnything:
      break;
  }
  return std::string(value);
}

}  // namespace skerry
