#include "tools/skerry/config/changes.hpp"

#include <algorithm>

namespace skerry {

Changes changes_between(const Settings& running, const Settings& wanted) {
  Changes changes;
  for (const xseg::Setting* setting : running.manifest().settings()) {
    const std::string& name = setting->name;
    const bool is_count = setting->type.kind == xseg::ValueType::Kind::kCount;
    const bool is_toggled = running.has(name) != wanted.has(name);
    const bool differs =
        is_count ? running.number(name) != wanted.number(name)
                 : is_toggled || (running.has(name) && running.list(name) != wanted.list(name));
    if (!differs || setting->reload == xseg::Reload::kNothing) continue;
    const bool needs_restart =
        setting->reload == xseg::Reload::kRestart || (is_toggled && setting->restarts_to_toggle);
    (needs_restart ? changes.for_restart : changes.live).insert(name);
  }

  const auto waits = [&](std::string_view name) {
    return changes.for_restart.contains(find_setting(name).name);
  };
  const auto needs_one_that_waits = [&](const std::string& name) {
    const xseg::Setting& setting = find_setting(name);
    return std::ranges::any_of(setting.enabled_by, waits) ||
           std::ranges::any_of(setting.needs, waits);
  };
  for (;;) {
    const auto found = std::ranges::find_if(changes.live, needs_one_that_waits);
    if (found == changes.live.end()) return changes;
    changes.for_restart.insert(changes.live.extract(found));
  }
}

}  // namespace skerry
