#include "tools/skerry/config/flags.hpp"

#include <getopt.h>

#include <algorithm>

#include <fmt/format.h>

#include "xseg/command_line.hpp"

namespace skerry {
namespace {

using Action = Invocation::Action;
using Kind = Setting::Kind;

// What getopt_long returns for a word that is no flag, and for the first of `all_flags`.
constexpr int kStrayWord = 1;
constexpr int kFirstLongFlag = 256;

struct Flag {
  std::string name;
  char letter = 0;
  bool needs_value = false;
  const Setting* setting = nullptr;
  std::optional<Action> action{};  // With neither this nor a setting, it is --config.
};

std::vector<Flag> all_flags() {
  std::vector<Flag> flags{{.name = "help", .letter = 'h', .action = Action::kHelp},
                          {.name = "version", .letter = 'V', .action = Action::kVersion},
                          {.name = "license", .letter = 'i', .action = Action::kLicense},
                          {.name = "check-config", .action = Action::kCheck},
                          {.name = "config", .needs_value = true}};
  for (const Setting& setting : catalog()) {
    if (setting.help.empty()) continue;
    const bool needs_value = !setting.may_be_bare() && setting.kind != Kind::kCount;
    flags.push_back({flag_of(setting), setting.letter, needs_value, &setting});
  }
  return flags;
}

// memcached has every flag that has a letter, and a long name for each but -D.
bool has_long_name_in_memcached(const Flag& flag) { return flag.letter != 0 && flag.letter != 'D'; }

// Every long name, with the index of its flag. getopt_long takes any prefix that is unique. One
// that is unique among memcached's flags is listed whole, so that Skerry's own cannot make it
// ambiguous.
std::map<std::string, size_t> long_names_of(const std::vector<Flag>& flags) {
  std::map<std::string, size_t> names;
  for (size_t index = 0; index < flags.size(); ++index) {
    const Flag& flag = flags[index];
    names[flag.name] = index;
    if (flag.setting != nullptr) names[std::string(flag.setting->name)] = index;
    if (!has_long_name_in_memcached(flag)) continue;
    for (std::string prefix = flag.name; !prefix.empty(); prefix.pop_back()) {
      const auto fits = [&](const Flag& other) {
        return has_long_name_in_memcached(other) && other.name.starts_with(prefix);
      };
      if (std::ranges::count_if(flags, fits) == 1) names.emplace(prefix, index);
    }
  }
  return names;
}

class FlagReader {
 public:
  FlagReader(const std::vector<std::string>& words, Invocation& invocation)
      : invocation_(invocation) {
    words_.insert(words_.end(), words.begin(), words.end());
    for (std::string& word : words_) argv_.push_back(word.data());
    argv_.push_back(nullptr);
    for (const Flag& flag : flags_) {
      if (flag.letter != 0)
        letters_ += fmt::format("{}{}", flag.letter, flag.needs_value ? ":" : "");
    }
    for (const auto& [name, index] : long_names_) {
      options_.push_back({name.c_str(),
                          flags_[index].needs_value ? required_argument : optional_argument,
                          nullptr, kFirstLongFlag + static_cast<int>(index)});
    }
    options_.push_back({});
  }

  // As in memcached, nothing after -h, -V or -i is read.
  void read() {
    const int count = static_cast<int>(words_.size());
    ::optind = 0;
    while (invocation_.action == Action::kServe || invocation_.action == Action::kCheck) {
      const int code =
          ::getopt_long(count, argv_.data(), letters_.c_str(), options_.data(), nullptr);
      if (code == -1) {
        for (int next = ::optind; next < count; ++next) ignore(word_at(next));  // After "--".
        return;
      }
      if (code == '?') throw xseg::UsageError(complaint_about_unknown_flag());
      if (code == ':') throw xseg::UsageError(shown(flag_for(::optopt)) + " needs a value");
      if (code == kStrayWord) {
        take_stray(::optarg);
      } else {
        take(flag_for(code), ::optarg);
      }
    }
  }

 private:
  static std::string shown(const Flag& flag) {
    return flag.letter == 0 ? "--" + flag.name : std::string{'-', flag.letter};
  }

  const std::string& word_at(int index) const { return words_[static_cast<size_t>(index)]; }

  const Flag& flag_for(int code) const {
    if (code >= kFirstLongFlag) return flags_[static_cast<size_t>(code - kFirstLongFlag)];
    return *std::ranges::find(flags_, static_cast<char>(code), &Flag::letter);
  }

  // `value` is null if there is none.
  void take(const Flag& flag, const char* value) {
    const bool is_bare = !flag.needs_value && (value == nullptr || *value == '\0');
    open_choice_ = nullptr;
    last_flag_ = &flag;
    if (flag.action) {
      invocation_.action = *flag.action;
    } else if (flag.setting == nullptr) {
      invocation_.config_file = value;
    } else if (flag.setting->kind == Kind::kCount) {
      invocation_.settings.raise(*flag.setting);
    } else {
      invocation_.settings.assign(*flag.setting, shown(flag), is_bare ? "true" : value,
                                  Settings::Syntax::kMemcached);
      if (is_bare && flag.setting->kind == Kind::kSwitchOrChoice) open_choice_ = &flag;
    }
  }

  void take_stray(const char* word) {
    if (*word == '\0') return ignore(word);
    if (open_choice_ != nullptr) return take(*open_choice_, word);
    // After one of Skerry's own flags it is most likely a part of the value, as in a list of
    // servers.
    if (last_flag_ != nullptr && last_flag_->setting != nullptr &&
        !last_flag_->setting->exists_in_memcached()) {
      throw xseg::UsageError(fmt::format(
          "{} after {} belongs to no flag. {}", xseg::quoted(word), shown(*last_flag_),
          last_flag_->needs_value ? "Quote a value that has spaces, and join a list with commas."
                                  : "That flag takes no separate value."));
    }
    ignore(word);
  }

  void ignore(std::string_view word) {
    invocation_.settings.warn(
        word.empty() ? "ignoring an empty argument"
                     : fmt::format("ignoring the argument {}, which belongs to no flag",
                                   xseg::quoted(word)));
  }

  std::string complaint_about_unknown_flag() const {
    if (::optopt != 0)
      return "there is no flag " + xseg::quoted(std::string{'-', static_cast<char>(::optopt)});
    const std::string& word = word_at(::optind - 1);
    const std::string given = word.substr(0, word.find('='));
    std::vector<std::string> candidates;
    for (const Flag& flag : flags_) {
      if (("--" + flag.name).starts_with(given)) candidates.push_back("--" + flag.name);
    }
    if (!candidates.empty()) {
      return fmt::format("{} could be {}. Write more of it.", xseg::quoted(given),
                         fmt::join(candidates, " or "));
    }
    const Setting& nearest = nearest_setting(given.substr(2));
    return fmt::format("there is no flag {}. The nearest is {}{}.", xseg::quoted(given),
                       nearest.help.empty() ? "-o " : "--", nearest.name);
  }

  Invocation& invocation_;
  const std::vector<Flag> flags_ = all_flags();
  const std::map<std::string, size_t> long_names_ = long_names_of(flags_);
  std::vector<std::string> words_{"skerry"};
  std::vector<char*> argv_;
  std::string letters_ = "-:";  // Words stay in order, and getopt_long prints nothing.
  std::vector<option> options_;
  const Flag* last_flag_ = nullptr;
  // The same, if its value may follow, as in "--warm try".
  const Flag* open_choice_ = nullptr;
};

}  // namespace

Invocation read_command_line(const std::vector<std::string>& words) {
  Invocation invocation;
  FlagReader(words, invocation).read();
  return invocation;
}

void read_flags(const std::vector<std::string>& words, Settings& settings) {
  Invocation invocation;
  invocation.settings = std::move(settings);
  FlagReader(words, invocation).read();
  if (invocation.action != Action::kServe || invocation.config_file) {
    throw xseg::UsageError(
        "--config, --check-config, -h, -V and -i are only for the command line. Leave it out.");
  }
  settings = std::move(invocation.settings);
}

}  // namespace skerry
