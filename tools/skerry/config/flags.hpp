#pragma once

// `skerry` reads its flags with getopt_long, as memcached does, so that both split a command line
// in the same way.

#include "tools/skerry/config/settings.hpp"

namespace skerry {

// A command line: the settings, and what only a command line can ask.
struct Invocation {
  enum class Action : uint8_t { kServe, kCheck, kHelp, kVersion, kLicense };

  Action action = Action::kServe;
  std::optional<std::string> config_file;
  Settings settings;
};

// The words are those after the program's name. Both throw xseg::UsageError, and are for one
// thread.
Invocation read_command_line(const std::vector<std::string>& words);
// For words that may only be settings.
void read_flags(const std::vector<std::string>& words, Settings& settings);

}  // namespace skerry
