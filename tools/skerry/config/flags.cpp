#include "tools/skerry/config/flags.hpp"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "xseg/command_line.hpp"

namespace skerry {
namespace {

using Kind = Setting::Kind;

void add_setting(CLI::App& app, const Setting& setting, Settings& settings) {
  std::string names = "--" + flag_of(setting);
  const std::string shown = setting.letter == 0 ? names : std::string{'-', setting.letter};
  if (setting.letter != 0) names = shown + "," + names;
  if (flag_of(setting) != setting.name) names += ",--" + std::string(setting.name);

  const auto take = [&setting, &settings, shown](const CLI::results_t& values) {
    for (const std::string& value : values) {
      if (setting.kind == Kind::kCount) {
        settings.raise(setting);
      } else {
        settings.assign(setting, shown, value.empty() && setting.may_be_bare() ? "true" : value);
      }
    }
    return true;
  };
  CLI::Option* const option = app.add_option(names, take, std::string(setting.help));
  if (setting.kind == Kind::kSwitch || setting.kind == Kind::kCount) {
    option->expected(0);
  } else if (setting.kind == Kind::kSwitchOrChoice) {
    option->expected(0, 1)->type_name("");
  } else if (setting.kind == Kind::kDuration) {
    option->type_name("SECONDS");
  } else {
    option->type_name(setting.most == 0 ? "TEXT" : "N");
  }
  option->take_all()->allow_extra_args(false);
}

void add_settings(CLI::App& app, Settings& settings) {
  for (const Setting& setting : catalog()) {
    if (!setting.help.empty()) add_setting(app, setting, settings);
  }
}

}  // namespace

void add_flags(CLI::App& app, Invocation& invocation) {
  app.description("Skerry: a cache server that takes memcached's clients and flags.");
  app.add_option("--config", invocation.config_file,
                 "Read settings from TOML or a memcached.conf; flags win")
      ->type_name("FILE");
  app.add_flag("--check-config", invocation.only_check, "Check the settings and exit");
  app.add_flag("-i,--license", invocation.shows_license,
               "Name the libraries in use, with their licenses");
  add_settings(app, invocation.settings);

  std::string footer = "With -o:";
  for (const Setting& setting : catalog()) {
    if (setting.help.empty() && setting.use == Setting::Use::kFrontend)
      footer += "\n  " + std::string(setting.name);
  }
  app.footer(footer + "\nThose that only tune memcached's internals are accepted, with no effect.");
}

void read_flags(const std::vector<std::string>& words, Settings& settings) {
  CLI::App app;
  app.set_help_flag();
  add_settings(app, settings);
  try {
    app.parse(std::vector<std::string>(words.rbegin(), words.rend()));
  } catch (const CLI::ParseError& error) {
    for (const std::string& word : app.remaining()) {
      if (word.starts_with("--"))
        find_setting(word.substr(2, word.find('=') - 2));  // It may say more.
    }
    throw xseg::UsageError(error.what());
  }
}

}  // namespace skerry
