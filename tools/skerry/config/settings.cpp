#include "tools/skerry/config/settings.hpp"

#include <fmt/core.h>

#include "tools/skerry/config/memcached_values.hpp"
#include "tools/skerry/config/values.hpp"
#include "xseg/command_line.hpp"
#include "xseg/directory.hpp"
#include "xseg/limits.hpp"
#include "xseg/os/text_file.hpp"

namespace skerry {
namespace {

using Kind = Setting::Kind;
using Use = Setting::Use;

std::vector<std::string_view> entries_of(std::string_view text) {
  std::vector<std::string_view> parts;
  for (const std::string_view part : xseg::split_at_commas(text)) {
    if (!xseg::trimmed(part).empty()) parts.push_back(xseg::trimmed(part));
  }
  return parts;
}

}  // namespace

std::string Settings::read_value(const Setting& setting, std::string_view shown,
                                 std::string_view value, Syntax syntax) {
  try {
    return checked_value(setting, shown, value);
  } catch (const xseg::UsageError& refusal) {
    const auto meant =
        syntax == Syntax::kMemcached ? as_memcached_reads(setting, value) : std::nullopt;
    if (!meant) throw;
    std::string checked;
    try {
      checked = checked_value(setting, shown, *meant);
    } catch (const xseg::UsageError&) {
      throw xseg::UsageError(refusal.what());  // It quotes what the user wrote.
    }
    warn(fmt::format("reading {} {} as {}, as memcached does", shown, xseg::quoted(value), *meant));
    return checked;
  }
}

void Settings::assign(const Setting& setting, std::string_view shown, std::string_view value,
                      Syntax syntax) {
  // "-m 64" as one argument leaves a space in front.
  if (!xseg::trimmed(value).empty()) value = xseg::trimmed(value);
  if (syntax == Syntax::kMemcached && is_void_in_memcached(setting, value)) {
    void_.insert(&setting);
    return warn(fmt::format("ignoring {} {}", shown, xseg::quoted(value)));
  }
  const std::string checked = read_value(setting, shown, value, syntax);
  if (setting.name == "name")
    xseg::Directory::check_name("segment", checked, xseg::limits::kSegmentNameBytes);

  if (setting.kind == Kind::kExtended) {
    for (const std::string_view option : entries_of(checked)) assign_extended(option, syntax);
  } else if (setting.kind == Kind::kList) {
    const std::vector<std::string_view> parts = entries_of(checked);
    if (parts.empty()) throw xseg::UsageError(fmt::format("{} names nothing", shown));
    values_[&setting].insert(values_[&setting].end(), parts.begin(), parts.end());
  } else if (setting.kind == Kind::kRepeated) {
    values_[&setting].push_back(checked);
  } else {
    values_[&setting] = {checked};
  }
}

void Settings::raise(const Setting& setting) {
  values_[&setting] = {std::to_string(std::min(number(setting.name, 0) + 1, setting.most))};
}

void Settings::assign_extended(std::string_view option, Syntax syntax) {
  const size_t equals = option.find('=');
  const bool is_bare = equals == std::string_view::npos;
  const bool is_negated = option.starts_with("no_");
  const std::string_view name = option.substr(0, equals);
  const Setting& setting = find_setting(name.substr(is_negated ? 3 : 0));
  if (setting.kind == Kind::kExtended || ((is_bare || is_negated) && !setting.may_be_bare())) {
    throw xseg::UsageError(
        fmt::format("-o {} needs a setting and its value, as in idle_timeout=60", name));
  }
  assign(setting, name,
         is_negated ? "false"
         : is_bare  ? "true"
                    : option.substr(equals + 1),
         syntax);
}

void Settings::fall_back_on(const Settings& other) {
  // A Unix socket turns TCP off, so it gives way to an address or a port that is given here.
  const bool chooses_tcp =
      !has("unix-socket") && (has("listen") || (has("port") && text("port") != "0"));
  values_.insert(other.values_.begin(), other.values_.end());
  void_.insert(other.void_.begin(), other.void_.end());
  warnings_.insert(warnings_.end(), other.warnings_.begin(), other.warnings_.end());
  if (chooses_tcp) erase("unix-socket");
}

void Settings::renew(Use use, const Settings& other) {
  const auto has_use = [use](const auto& entry) { return entry.first->use == use; };
  std::erase_if(values_, has_use);
  std::ranges::copy_if(other.values_, std::inserter(values_, values_.end()), has_use);
}

bool Settings::is_in_effect(const Setting& setting) const {
  return setting.may_be_bare() ? has(setting.name) && text(setting.name) != "false"
                               : has(setting.name);
}

std::string Settings::text(std::string_view name) const {
  return has(name) ? list(name).back() : "";
}

std::vector<std::string> Settings::list(std::string_view name) const {
  const auto found = values_.find(&find_setting(name));
  return found == values_.end() ? std::vector<std::string>() : found->second;
}

uint64_t Settings::number(std::string_view name, uint64_t otherwise) const {
  return has(name)
             ? std::stoull(text(name), nullptr, find_setting(name).kind == Kind::kOctal ? 8 : 10)
             : otherwise;
}

std::vector<std::string> Settings::flags_for(Use peer) const {
  std::vector<std::string> flags;
  for (const auto& [setting, values] : values_) {
    if (!setting->is_for(peer) || !is_in_effect(*setting)) continue;
    for (const std::string& value : values) {
      flags.push_back("--" + flag_of(*setting) +
                      (setting->kind == Kind::kSwitch ? "" : "=" + value));
    }
  }
  return flags;
}

std::vector<std::string> Settings::flags_except(
    std::initializer_list<std::string_view> names) const {
  std::vector<std::string> flags;
  for (const auto& [setting, values] : values_) {
    if (setting->use == Use::kIgnored || !is_in_effect(*setting) ||
        std::ranges::count(names, setting->name) != 0)
      continue;
    const bool is_extended = setting->help.empty() || setting->kind == Kind::kCount;
    for (const std::string& value : values) {
      flags.push_back((is_extended ? "--extended=" : "--") + flag_of(*setting) +
                      (setting->kind == Kind::kSwitch ? "" : "=" + value));
    }
  }
  return flags;
}

std::vector<std::string_view> Settings::ignored() const {
  std::vector<std::string_view> names;
  for (const auto& [setting, values] : values_) {
    if (setting->use == Use::kIgnored) names.push_back(setting->name);
  }
  return names;
}

}  // namespace skerry
