#include "tools/skerry/config/settings.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "tools/skerry/config/memcached_values.hpp"
#include "xseg/directory.hpp"
#include "xseg/limits.hpp"
#include "xseg/os/text_file.hpp"

namespace skerry {

void Settings::read(const xseg::Setting& setting, std::string_view shown, std::string_view value,
                    Source source) {
  if (source != Source::kCommandLine &&
      std::ranges::count(manifest().flags, setting.name, &xseg::Setting::name) != 0) {
    throw xseg::UsageError(setting.flag() + " is only for the command line. Leave it out.");
  }
  // "-m 64" as one argument leaves a space in front.
  if (!xseg::trimmed(value).empty()) value = xseg::trimmed(value);
  if (source != Source::kToml && is_ignored_value(setting, value)) {
    ignored_values_.insert(setting.name);
    return warn(fmt::format("ignoring {} {}", shown, xseg::quoted(value)));
  }
  const bool is_text = setting.type.kind >= xseg::ValueType::Kind::kText;
  if (is_text && (value.empty() || value.find('\0') != std::string_view::npos))
    throw xseg::UsageError(fmt::format("{} takes some text, not {}", shown, xseg::quoted(value)));
  if (setting.name == "name")
    xseg::Directory::check_name("segment", std::string(value), xseg::limits::kSegmentNameBytes);
  if (setting.name != "extended") return read_value(setting, shown, value, source);
  for (const std::string_view option : xseg::split_at_commas(value)) {
    if (!xseg::trimmed(option).empty())
      read_option(xseg::trimmed(option), source == Source::kToml ? source : Source::kConfFile);
  }
}

void Settings::read_value(const xseg::Setting& setting, std::string_view shown,
                          std::string_view value, Source source) {
  xseg::Setting lenient = setting;
  // memcached starts with any number of these, so `fit_to_machine` lowers one that is too high.
  if (setting.name == "threads" || setting.name == "memory-limit") lenient.type.most = INT32_MAX;
  const auto try_assign = [&](std::string_view text) {
    try {
      assign(lenient, shown, text);
      return true;
    } catch (const xseg::UsageError&) {
      return false;
    }
  };
  if (try_assign(value)) return;
  const auto meant = source == Source::kToml ? std::nullopt : parse_as_memcached(lenient, value);
  // This throws, with the declared range and what the user wrote.
  if (!meant || !try_assign(*meant)) return assign(setting, shown, value);
  warn(fmt::format("reading {} {} as {}, as memcached does", shown, xseg::quoted(value), *meant));
}

void Settings::read_option(std::string_view option, Source source) {
  const size_t equals = option.find('=');
  const bool is_bare = equals == std::string_view::npos;
  const std::string_view name = option.substr(0, equals);
  const bool is_negated = name.starts_with("no_") && manifest().find(name) == nullptr;
  const xseg::Setting& setting = find_setting(name.substr(is_negated ? 3 : 0));
  if (setting.name == "extended" || ((is_bare || is_negated) && setting.type.needs_value())) {
    throw xseg::UsageError(
        fmt::format("-o {} needs a setting and its value, as in idle_timeout=60", name));
  }
  read(setting, name, is_negated ? "false" : is_bare ? "true" : option.substr(equals + 1), source);
}

void Settings::fall_back_on(const Settings& other) {
  // A Unix socket turns TCP off, so it gives way to an address or a port that is given here.
  const bool chooses_tcp =
      !has("unix-socket") && (has("listen") || (has("port") && text("port") != "0"));
  values_.insert(other.values_.begin(), other.values_.end());
  ignored_values_.insert(other.ignored_values_.begin(), other.ignored_values_.end());
  warnings_.insert(warnings_.end(), other.warnings_.begin(), other.warnings_.end());
  if (chooses_tcp) erase("unix-socket");
}

void Settings::take_from(const Settings& other, const std::string& name) {
  erase(name);
  if (const auto found = other.values_.find(declaration(name).name); found != other.values_.end())
    values_.insert(*found);
}

std::vector<std::string> Settings::ignored() const {
  std::vector<std::string> names;
  for (const xseg::Setting& setting :
       std::ranges::find(manifest().groups, kIgnoredGroup, &xseg::Group::title)->settings) {
    if (values_.contains(setting.name)) names.push_back(setting.name);
  }
  return names;
}

}  // namespace skerry
