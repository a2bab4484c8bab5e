#include "xseg/settings/flags.hpp"

#include <getopt.h>

#include <algorithm>

#include <fmt/format.h>

#include "xseg/settings/help.hpp"

namespace xseg {
namespace {

// What getopt_long returns for a word that is no flag, and for the first long name.
constexpr int kPlainWord = 1;
constexpr int kFirstLongName = 256;

std::string unknown_flag_message(const Manifest& manifest, const std::string& word) {
  if (::optopt != 0)
    return "there is no flag " + quoted(std::string{'-', static_cast<char>(::optopt)});
  const std::string given = word.substr(0, word.find('='));
  std::vector<std::string> candidates;
  for (const Setting* setting : manifest.settings()) {
    if (setting->flag().starts_with(given)) candidates.push_back(setting->flag());
  }
  if (!candidates.empty()) {
    return fmt::format("{} could be {}. Write more of it.", quoted(given),
                       fmt::join(candidates, " or "));
  }
  const Setting* const nearest = manifest.nearest(given.substr(2));
  return fmt::format("there is no flag {}. {}.", quoted(given),
                     nearest != nullptr ? "The nearest is " + nearest->flag() : "See --help");
}

// Plain words fill the positional arguments in order. Nothing after -h or -V is read.
Config read_config(const Manifest& manifest, const std::vector<std::string>& words) {
  Config config(manifest);
  split_arguments(manifest, words, [&](const Argument& argument) {
    const auto open = std::ranges::find_if(manifest.flags, [&](const Setting& setting) {
      return setting.form == Setting::Form::kPositional &&
             (setting.type.is_list() || !config.is_given(setting.name));
    });
    if (argument.setting != nullptr) {
      config.assign(*argument.setting, argument.shown, argument.value);
    } else if (open != manifest.flags.end()) {
      config.set(open->name, argument.value);
    } else {
      throw UsageError("the argument {} belongs to no flag", quoted(argument.value));
    }
    return !config.has("help") && !config.has("version");
  });
  return config;
}

// `command` is the program's name, and the words that chose this subcommand.
void dispatch(const Tool& tool, const std::string& command, std::vector<std::string> words) {
  Manifest manifest = tool.manifest;
  std::ranges::copy(help_and_version_flags(), std::back_inserter(manifest.flags));
  std::vector<std::string> names;
  for (const Tool& each : tool.subcommands) {
    if (!words.empty() && words.front() == each.name)
      return dispatch(each, command + " " + each.name, {words.begin() + 1, words.end()});
    manifest.add({"Subcommands", {}, {{each.name, types::kSwitch, "", each.manifest.summary}}});
    names.push_back(each.name);
  }
  if (!tool.body && !words.empty()) {
    const std::string& first = words.front();
    if (!first.starts_with('-'))
      throw UsageError("{} is no command. Give one of: {}", quoted(first), fmt::join(names, ", "));
    if (words.size() > 1 && first != "-h" && first != "--help")
      throw UsageError("give a command first, and then its flags: {}", fmt::join(names, ", "));
  }
  const Config config = read_config(manifest, words);
  if (config.has("help") || config.has("version")) {
    return fmt::print("{}", config.has("help") ? help_text(command, manifest)
                                               : fmt::format("{} {}\n", command, version()));
  }
  if (!tool.body) throw UsageError("give a command: {}", fmt::join(names, ", "));
  config.check();
  tool.body(config);
}

}  // namespace

void split_arguments(const Manifest& manifest, std::vector<std::string> words,
                     const std::function<bool(const Argument&)>& take,
                     std::map<std::string, const Setting*> aliases) {
  const std::vector<const Setting*> all = manifest.settings();
  std::string letters = "-:";  // Words stay in order, and getopt_long prints nothing.
  for (const Setting* setting : all) {
    if (setting->form == Setting::Form::kFlag) aliases[setting->name] = setting;
    if (setting->letter != 0)
      letters += fmt::format("{}{}", setting->letter, setting->type.needs_value() ? ":" : "");
  }
  std::vector<option> options;
  for (const auto& [name, setting] : aliases) {
    const auto index = static_cast<int>(std::ranges::find(all, setting) - all.begin());
    options.push_back({name.c_str(),
                       setting->type.needs_value() ? required_argument : optional_argument, nullptr,
                       kFirstLongName + index});
  }
  options.push_back({});
  words.insert(words.begin(), "");  // In the place of the program's name.
  std::vector<char*> argv(words.size() + 1);
  std::ranges::transform(words, argv.begin(), [](std::string& word) { return word.data(); });

  const auto argument_for = [&](int code) -> Argument {
    if (code == kPlainWord) return {nullptr, "", ::optarg};
    const Setting& setting = code >= kFirstLongName
                                 ? *all[static_cast<size_t>(code - kFirstLongName)]
                                 : **std::ranges::find(all, code, &Setting::letter);
    // As in memcached, --verbose=3 counts as one -v.
    const bool is_bare = ::optarg == nullptr || setting.type.kind == ValueType::Kind::kCount ||
                         (*::optarg == '\0' && !setting.type.needs_value());
    return {&setting, setting.letter == 0 ? setting.flag() : std::string{'-', setting.letter},
            is_bare ? "true" : ::optarg};
  };
  const int count = static_cast<int>(words.size());
  ::optind = 0;
  for (int code = 0;
       (code = ::getopt_long(count, argv.data(), letters.c_str(), options.data(), nullptr)) >= 0;) {
    const std::string& word = words[static_cast<size_t>(::optind - 1)];
    if (code == '?') throw UsageError(unknown_flag_message(manifest, word));
    if (code == ':') throw UsageError(argument_for(::optopt).shown + " needs a value");
    if (!take(argument_for(code))) return;
  }
  // These words came after "--".
  for (auto word = words.begin() + ::optind; word != words.end(); ++word) {
    if (!take({nullptr, "", *word})) return;
  }
}

std::vector<Setting> help_and_version_flags() {
  return {{"-h --help", types::kSwitch, "", "Prints the flags, and exits."},
          {"-V --version", types::kSwitch, "", "Prints the release, and exits."}};
}

int run_tool(const Tool& tool, int argc, char** argv) {
  return run_and_report(tool.name, [&] {
    try {
      dispatch(tool, tool.name, {argv + std::min(argc, 1), argv + argc});
      return EXIT_SUCCESS;
    } catch (const ExitStatus& exit) {
      return exit.status;
    }
  });
}

}  // namespace xseg
