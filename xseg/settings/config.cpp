#include "xseg/settings/config.hpp"

#include <stdexcept>

#include <fmt/format.h>

#include "xseg/os/text_file.hpp"

namespace xseg {
namespace {

// As in "--disable-evictions (-M)".
std::string both_spellings(const Setting& setting) {
  return setting.letter == 0 ? setting.flag()
                             : fmt::format("{} (-{})", setting.flag(), setting.letter);
}

}  // namespace

const Setting& Config::declaration(std::string_view name) const {
  if (const Setting* const setting = manifest_->find(name)) return *setting;
  throw std::logic_error(fmt::format("the manifest declares no setting {}", quoted(name)));
}

bool Config::has(std::string_view name) const { return has(declaration(name)); }

bool Config::has(const Setting& setting) const {
  const auto found = values_.find(setting.name);
  if (found == values_.end()) return false;
  if (!setting.type.needs_value()) return found->second.back() != "false";
  return setting.type.is_list() || !found->second.back().empty();
}

std::vector<std::string> Config::list(std::string_view name) const {
  const Setting& setting = declaration(name);
  if (const auto found = values_.find(setting.name); found != values_.end()) return found->second;
  if (setting.default_value.empty() || setting.default_value.starts_with('(')) return {};
  return {setting.type.parse(name, setting.default_value)};
}

std::string Config::text(std::string_view name) const {
  const std::vector<std::string> values = list(name);
  return values.empty() ? "" : values.back();
}

std::chrono::microseconds Config::duration(std::string_view name) const {
  const std::string value = text(name);
  return read_duration(name, value.empty() ? "0" : value, std::chrono::seconds::max());
}

std::map<std::string, std::string> Config::pairs(std::string_view name) const {
  std::map<std::string, std::string> all;
  for (const std::string& pair : list(name)) {
    const size_t equals = pair.find('=');
    if (equals == std::string::npos) throw UsageError("--{} takes two parts, joined by =", name);
    all[pair.substr(0, equals)] = pair.substr(equals + 1);
  }
  return all;
}

void Config::assign(const Setting& setting, std::string_view shown, std::string_view value) {
  const ValueType& type = setting.type;
  if (type.kind == ValueType::Kind::kCount && (value == "true" || value == "false")) {
    const uint64_t count = value == "true" ? std::min(number(setting.name) + 1, type.most) : 0;
    values_[setting.name] = {std::to_string(count)};
  } else if (type.kind == ValueType::Kind::kList) {
    if (value.find_first_not_of(", \t\r\n") == std::string_view::npos)
      throw UsageError("{} names nothing", shown);
    for (const std::string_view entry : split_at_commas(value)) {
      if (!trimmed(entry).empty()) values_[setting.name].emplace_back(trimmed(entry));
    }
  } else {
    std::string parsed = type.parse(shown, value);
    if (!type.is_list()) values_.erase(setting.name);
    values_[setting.name].push_back(std::move(parsed));
  }
}

void Config::copy_from(const Config& source, const Filter& wanted) {
  for (const Group& group : manifest_->groups) {
    for (const Setting& setting : group.settings) {
      if (wanted && !wanted(setting)) continue;
      const std::string name = setting.as_in_skerry().name;
      values_.erase(setting.name);
      if (source.is_given(name)) values_[setting.name] = source.list(name);
    }
  }
}

// Conflicts come first, so that nobody is told to add a setting that would then be refused. Later
// groups build on earlier ones, as volumes do on a store, so their conflicts are the ones to name.
void Config::check() const {
  const std::vector<const Setting*> all = manifest_->settings();
  for (size_t index = all.size(); index-- != 0;) {
    const Setting& setting = *all[index];
    for (const auto& [name, reason] : setting.conflicts) {
      const Setting* const other = has(setting) ? manifest_->find(name) : nullptr;
      if (other == nullptr || !has(*other)) continue;
      throw UsageError(
          fmt::runtime(reason.empty() ? "{} excludes {}{}. Leave out one of them."
                                      : "{} does not go with {}: {}. Leave out one of them."),
          both_spellings(setting), both_spellings(*other), reason);
    }
  }
  for (const Setting* setting : all) {
    if (has(*setting)) {
      check_needs(*setting, setting->enabled_by);
      check_needs(*setting, setting->needs);
    } else if (setting->default_value == types::kRequired) {
      throw UsageError(setting->flag() + " is required");
    }
  }
}

void Config::check_needs(const Setting& setting, const SettingNames& one_of) const {
  const Setting* const first = one_of.empty() ? nullptr : manifest_->find(one_of.front());
  const auto is_met = [this](std::string_view name) { return has(name); };
  if (first == nullptr || std::ranges::any_of(one_of, is_met)) return;
  std::string any = first->flag();
  for (size_t i = 1; i < one_of.size(); ++i) {
    if (const Setting* const other = manifest_->find(one_of[i])) any += " or " + other->flag();
  }
  throw UsageError("{0} needs {1}. Add {2}{3}{4}, or leave out {0}.", setting.flag(), any,
                   first->flag(), first->type.needs_value() ? " " : "", first->type.placeholder);
}

std::vector<std::string> Config::flags(const Filter& wanted) const {
  std::vector<std::string> all;
  for (const Setting* setting : manifest_->settings()) {
    if (!has(*setting) || (wanted && !wanted(*setting))) continue;
    const std::string flag =
        (setting->form == Setting::Form::kOption ? "--extended=" : "--") + setting->dashed_name();
    if (setting->type.kind == ValueType::Kind::kCount) {
      all.insert(all.end(), number(setting->name), flag);
    } else if (setting->type.kind == ValueType::Kind::kSwitch) {
      all.push_back(flag);
    } else {
      for (const std::string& value : list(setting->name))
        all.push_back(fmt::format("{}={}", flag, value));
    }
  }
  return all;
}

}  // namespace xseg
