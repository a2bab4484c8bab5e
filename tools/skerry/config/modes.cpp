#include "tools/skerry/config/modes.hpp"

#include <fmt/core.h>

#include "xseg/command_line.hpp"

namespace skerry {

void check_modes(const Settings& settings) {
  const auto is_given = [&](std::string_view name) {
    return settings.is_in_effect(find_setting(name));
  };
  const auto needs = [&](std::string_view name, std::string_view other, std::string_view example) {
    if (!is_given(name) || is_given(other)) return;
    throw xseg::UsageError(
        fmt::format("--{0} needs --{1}. Add --{1} {2}, or leave out --{0}.", name, other, example));
  };
  const auto excludes = [&](std::string_view name, std::string_view other, std::string_view why) {
    if (!is_given(name) || !is_given(other)) return;
    throw xseg::UsageError(
        fmt::format("--{} does not go with --{}: {}. Leave out one of them.", name, other, why));
  };

  using Use = Setting::Use;
  for (const Setting& setting : catalog()) {
    if (setting.use == Use::kFiled || setting.is_for(Use::kTier)) {
      needs(setting.name, "backing", "FOLDER");
    }
    if (setting.use == Use::kProxy) needs(setting.name, "backends", "HOST:PORT");
    if (setting.use == Use::kTier) excludes(setting.name, "no-cache", "it sets up the cache");
  }
  needs("near-cache", "backends", "HOST:PORT");
  needs("no-cache", "backing", "FOLDER");
  needs("nbd", "backing", "FOLDER");
  needs("nbd", "volume", "disk0:1G");
  needs("volume", "nbd", "127.0.0.1:10809");
  needs("insecure", "nbd", "HOST:PORT");
  if (is_given("no-cache")) needs("object-size", "nbd", "127.0.0.1:10809");
  for (const std::string_view name : {"warm", "memory-file"}) {
    excludes(name, "backing", "the store keeps the items, and may change while its cache is down");
  }
  for (const std::string_view name :
       {"backing", "warm", "memory-file", "disable-evictions", "disable-cas"}) {
    excludes(name, "backends", "the servers keep the items, by their own settings");
  }
}

bool has_cached(const Settings& settings) {
  return settings.has("backends") ? settings.has("near-cache") : !settings.is_on("no-cache");
}

}  // namespace skerry
