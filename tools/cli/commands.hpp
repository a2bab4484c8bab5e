#pragma once

#include <string>
#include <vector>

#include "tools/cli/session.hpp"
#include "tools/cli/words.hpp"

namespace skerry::cli {

// Where the commands come from.
enum class Mode : uint8_t {
  kArguments,  // One command, on the program's own command line. A value may come from stdin.
  kLines,      // Standard input, which is no terminal.
  kPrompt,
};

// The settings that hold one command: its words, and the flags of `set`.
std::vector<xseg::Setting> command_settings();
// A line for each command, with what it does.
std::string command_help();

// Reads a line's words against `command_settings`. Throws xseg::UsageError.
xseg::Config parse_command(const std::vector<Word>& words);
// Throws xseg::UsageError unless the words name a command, and are as many as it takes.
void check_command(const xseg::Config& command, Mode mode);
// Runs a command that has passed that check, and prints its result. Returns false if it found no
// item for a key. Throws xseg::Error.
bool run_command(const xseg::Config& command, Session& session, Mode mode);

}  // namespace skerry::cli
