#pragma once

// Reading a command line against a manifest. It is split by getopt_long, as memcached's is, so a
// long flag may be cut to any prefix that is unique. Only one thread may call these.

#include <exception>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "xseg/settings/config.hpp"

namespace xseg {

// One flag of a command line, or a word that belongs to no flag.
struct Argument {
  const Setting* setting;  // Null for such a word.
  std::string shown;       // The flag, for messages.
  std::string value;       // "true" for a flag that was given none.
};

// Calls `take` with each argument in order, until it returns false. `aliases` are further long
// names. Throws UsageError for an unknown flag, or a missing value.
void split_arguments(const Manifest& manifest, std::vector<std::string> words,
                     const std::function<bool(const Argument&)>& take,
                     std::map<std::string, const Setting*> aliases = {});

// -h and -V, which every program has.
std::vector<Setting> help_and_version_flags();

// A tool's body throws this to end with a status other than 0, and no message.
struct ExitStatus : std::exception {
  explicit ExitStatus(int its_status) : status(its_status) {}

  int status;
};

// A program, or one of its subcommands. It has either a body or subcommands.
struct Tool {
  std::string name;
  Manifest manifest;
  std::function<void(const Config&)> body{};
  std::vector<Tool> subcommands{};
};

// The whole of a `main`: answers --help and --version, or else checks the command line and runs
// the body. Errors are reported as by `run_and_report`.
int run_tool(const Tool& tool, int argc, char** argv);

}  // namespace xseg
