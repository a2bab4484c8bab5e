#include "tools/skerry/config/flags.hpp"

#include <algorithm>
#include <map>

#include <fmt/format.h>

#include "xseg/settings/flags.hpp"

namespace skerry {
namespace {

using xseg::Argument;

// getopt_long takes any prefix that is unique. One that is unique among memcached's flags becomes
// a name of its own, so that Skerry's further flags cannot make it ambiguous.
std::map<std::string, const xseg::Setting*> memcached_prefixes() {
  std::vector<const xseg::Setting*> flags = catalog()->settings();
  // memcached has every flag that has a letter, and a long name for each but -D.
  std::erase_if(flags, [](const auto* flag) { return flag->letter == 0 || flag->letter == 'D'; });
  std::map<std::string, const xseg::Setting*> prefixes;
  for (const xseg::Setting* flag : flags) {
    for (std::string prefix = flag->dashed_name(); !prefix.empty(); prefix.pop_back()) {
      const auto fits = [&](const auto* other) { return other->name.starts_with(prefix); };
      if (std::ranges::count_if(flags, fits) <= 1) prefixes.emplace(prefix, flag);
    }
  }
  return prefixes;
}

// `last` is the flag before the word, if there is one.
void read_plain_word(const std::string& word, Argument& last, Settings& settings,
                     Settings::Source source) {
  if (word.empty()) return settings.warn("ignoring an empty argument");
  if (last.setting == nullptr || exists_in_memcached(*last.setting) ||
      last.setting->name.ends_with("config")) {
    return settings.warn(
        fmt::format("ignoring the argument {}, which belongs to no flag", xseg::quoted(word)));
  }
  // As in "--warm try".
  if (last.setting->type.kind == xseg::ValueType::Kind::kSwitchOrChoice &&
      std::exchange(last.value, "") == "true") {
    return settings.read(*last.setting, last.shown, word, source);
  }
  // After one of Skerry's own flags it is most likely a part of the value, as in a list of servers.
  throw xseg::UsageError(
      fmt::format("{} after {} belongs to no flag. {}", xseg::quoted(word), last.shown,
                  last.setting->type.needs_value()
                      ? "Quote a value that has spaces, and join a list with commas."
                      : "That flag takes no separate value."));
}

}  // namespace

void read_flags(const std::vector<std::string>& words, Settings& settings,
                Settings::Source source) {
  static const auto prefixes = memcached_prefixes();
  Argument last{};
  const auto take = [&](const Argument& argument) {
    if (argument.setting == nullptr) {
      read_plain_word(argument.value, last, settings, source);
    } else {
      settings.read(*argument.setting, argument.shown, argument.value, source);
      last = argument;
    }
    return !settings.has("help") && !settings.has("version") && !settings.has("license");
  };
  xseg::split_arguments(settings.manifest(), words, take, prefixes);
}

}  // namespace skerry
