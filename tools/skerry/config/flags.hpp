#pragma once

#include "tools/skerry/config/settings.hpp"

namespace CLI {
class App;
}

namespace skerry {

// What only the command line can ask.
struct Invocation {
  std::optional<std::string> config_file;
  bool only_check = false;
  bool shows_license = false;
  Settings settings;
};

void add_flags(CLI::App& app, Invocation& invocation);

// Reads words that were written as on a command line. Throws xseg::UsageError.
void read_flags(const std::vector<std::string>& words, Settings& settings);

}  // namespace skerry
