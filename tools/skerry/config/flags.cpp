#include "tools/skerry/config/flags.hpp"

#include "xseg/command_line.hpp"

namespace skerry {
namespace {

using Kind = Setting::Kind;

void add_setting(CLI::App& app, const Setting& setting, Settings& settings) {
  std::string names = "--" + flag_of(setting);
  const std::string shown = setting.letter == 0 ? names : std::string{'-', setting.letter};
  if (setting.letter != 0) names = shown + "," + names;
  if (flag_of(setting) != setting.name) names += ",--" + std::string(setting.name);

  const auto take = [&setting, &settings, shown](const std::string& value) {
    if (setting.kind == Kind::kCount) {
      settings.raise(setting);
    } else {
      settings.assign(setting, shown, value.empty() && setting.may_be_bare() ? "true" : value);
    }
  };
  const auto add = [&](xseg::FlagValue value) {
    return xseg::add_raw(app, names, value, take, std::string(setting.help));
  };
  if (setting.kind == Kind::kSwitch || setting.kind == Kind::kCount) {
    add(xseg::FlagValue::kNone);
  } else if (setting.kind == Kind::kSwitchOrChoice) {
    add(xseg::FlagValue::kOptional).takes("");
  } else if (setting.kind == Kind::kDuration) {
    add(xseg::FlagValue::kRequired).takes("SECONDS");
  } else {
    add(xseg::FlagValue::kRequired).takes(setting.most == 0 ? "TEXT" : "N");
  }
}

void add_settings(CLI::App& app, Settings& settings) {
  for (const Setting& setting : catalog()) {
    if (!setting.help.empty()) add_setting(app, setting, settings);
  }
}

}  // namespace

void add_flags(CLI::App& app, Invocation& invocation) {
  xseg::set_description(app,
                        "Skerry: a cache server that takes memcached's clients and flags.\n"
                        "To copy a live server's items, see `skerry import --help`.\n"
                        "To watch and change a ring, see `skerry ring --help`.");
  xseg::add_text(app, "--config", invocation.config_file,
                 "Read settings from TOML or a memcached.conf; flags win")
      .takes("FILE");
  xseg::add_switch(app, "--check-config", invocation.only_check, "Check the settings and exit");
  xseg::add_switch(app, "-i,--license", invocation.shows_license,
                   "Name the libraries in use, with their licenses");
  add_settings(app, invocation.settings);

  std::string footer = "With -o:";
  for (const Setting& setting : catalog()) {
    if (setting.help.empty() && setting.use == Setting::Use::kFrontend)
      footer += "\n  " + std::string(setting.name);
  }
  xseg::set_footer(
      app, footer + "\nThose that only tune memcached's internals are accepted, with no effect.");
}

void read_flags(const std::vector<std::string>& words, Settings& settings) {
  const auto explain = [](const std::string& word) {
    if (word.starts_with("--")) find_setting(word.substr(2, word.find('=') - 2));
  };
  xseg::read_words(
      words, [&](CLI::App& app) { add_settings(app, settings); }, explain);
}

}  // namespace skerry
