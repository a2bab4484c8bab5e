#include "xseg/settings/manifest.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace xseg {
namespace {

char dash_for_underscore(char c) { return c == '_' ? '-' : c; }

void spell(Setting& setting, std::string_view spelling) {
  using enum Setting::Form;
  const std::string_view last_word = spelling.substr(spelling.find(' ') + 1);
  const bool is_long = last_word.starts_with("--");
  setting.name = last_word.substr(is_long ? 2 : 0);
  setting.form = is_long ? kFlag : last_word == spelling ? kPositional : kOption;
  setting.letter = is_long && last_word != spelling ? spelling[1] : '\0';
}

size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : from) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t change = dash_for_underscore(letter) == to[i - 1] ? 0 : 1;
      const size_t best = std::min({row[i] + 1, row[i - 1] + 1, diagonal + change});
      diagonal = std::exchange(row[i], best);
    }
  }
  return row.back();
}

}  // namespace

Setting::Setting(std::string_view spelling, ValueType value_type, std::string_view default_text,
                 std::string_view help_text, SettingDetails details)
    : SettingDetails(std::move(details)),
      type(std::move(value_type)),
      default_value(default_text),
      help(help_text) {
  spell(*this, spelling);
  if (is_socket() || only_in_skerry) reload = Reload::kRestart;
}

Setting Setting::as_in_skerry() const {
  Setting copy = *this;
  if (!in_skerry.empty()) spell(copy, in_skerry);
  return copy;
}

std::string Setting::flag() const {
  return (form == Form::kFlag ? "--" : form == Form::kOption ? "-o " : "") + name;
}

std::string Setting::dashed_name() const {
  std::string text = name;
  std::ranges::transform(text, text.begin(), dash_for_underscore);
  return text;
}

void Manifest::add(const Group& group) {
  auto own = std::ranges::find(groups, group.title, &Group::title);
  if (own == groups.end()) own = groups.insert(own, {group.title, group.enabled_by});
  for (const Setting& setting : group.settings) {
    if (find(setting.name) == nullptr) own->settings.push_back(setting);
  }
}

std::vector<const Setting*> Manifest::settings() const {
  std::vector<const Setting*> all;
  all.reserve(flags.size());
  for (const Setting& setting : flags) all.push_back(&setting);
  for (const Group& group : groups) {
    for (const Setting& setting : group.settings) all.push_back(&setting);
  }
  return all;
}

const Setting* Manifest::find(std::string_view name) const {
  for (const Setting* setting : settings()) {
    if (std::ranges::equal(setting->name, name, {}, dash_for_underscore, dash_for_underscore))
      return setting;
  }
  return nullptr;
}

const Setting* Manifest::socket_setting() const {
  const std::vector<const Setting*> all = settings();
  const auto found = std::ranges::find_if(all, &Setting::is_socket);
  return found == all.end() ? nullptr : *found;
}

const Setting* Manifest::nearest(std::string_view name) const {
  name = name.substr(0, 64);
  const auto distance = [&](const Setting* to) { return edit_distance(name, to->dashed_name()); };
  const Setting* const best = std::ranges::min(settings(), {}, distance);
  return distance(best) <= name.size() / 2 ? best : nullptr;
}

}  // namespace xseg
