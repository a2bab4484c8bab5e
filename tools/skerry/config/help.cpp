#include "tools/skerry/config/help.hpp"

#include <fmt/core.h>

#include "peers/common/memcached/call.hpp"
#include "tools/skerry/config/catalog.hpp"
#include "xseg/command_line.hpp"

namespace skerry {
namespace {

using xseg::FlagValue;

xseg::Flag list_flag(CLI::App& app, const std::string& names, FlagValue value,
                     std::string_view help) {
  return xseg::add_raw(app, names, value, {}, std::string(help));
}

void list_setting(CLI::App& app, const Setting& setting) {
  using enum Setting::Kind;
  std::string names = "--" + flag_of(setting);
  if (setting.letter != 0) names = std::string{'-', setting.letter, ','} + names;
  if (flag_of(setting) != setting.name) names += ",--" + std::string(setting.name);

  if (setting.kind == kSwitch || setting.kind == kCount) {
    list_flag(app, names, FlagValue::kNone, setting.help);
  } else if (setting.kind == kSwitchOrChoice) {
    list_flag(app, names, FlagValue::kOptional, setting.help).takes("");
  } else {
    const char* const number_or_text = setting.most == 0 ? "TEXT" : "N";
    list_flag(app, names, FlagValue::kRequired, setting.help)
        .takes(setting.kind == kDuration ? "SECONDS" : number_or_text);
  }
}

void list_everything(CLI::App& app) {
  xseg::set_description(app,
                        "Skerry: a cache server that takes memcached's clients and flags.\n"
                        "To copy a live server's items, see `skerry import --help`.\n"
                        "To watch and change a ring, see `skerry ring --help`.");
  list_flag(app, "--config", FlagValue::kRequired,
            "Read settings from TOML or a memcached.conf; flags win")
      .takes("FILE");
  list_flag(app, "--check-config", FlagValue::kNone, "Check the settings and exit");
  list_flag(app, "-i,--license", FlagValue::kNone,
            "Name the libraries in use, with their licenses");

  std::string footer = "With -o:";
  for (const Setting& setting : catalog()) {
    if (!setting.help.empty()) {
      list_setting(app, setting);
    } else if (setting.use == Setting::Use::kFrontend) {
      footer += "\n  " + std::string(setting.name);
    }
  }
  xseg::set_footer(
      app, footer + "\nThose that only tune memcached's internals are accepted, with no effect.");
}

}  // namespace

std::string help_text(bool is_called_memcached) {
  return (is_called_memcached ? version_text(true) : "") + xseg::help_of("skerry", list_everything);
}

std::string version_text(bool is_called_memcached) {
  return is_called_memcached ? fmt::format("memcached {}\n", memcached::kVersion)
                             : fmt::format("skerry {}\n", xseg::version());
}

}  // namespace skerry
