// skerry-cli: gets, sets, deletes and lists the items of a server, as `skerry cli`.

#include <langinfo.h>
#include <unistd.h>

#include <clocale>
#include <csignal>
#include <iostream>

#include <fmt/format.h>

#include "tools/cli/commands.hpp"
#include "tools/cli/line_editor.hpp"
#include "tools/transfer/flags.hpp"

namespace skerry::cli {
namespace {

using memcached::blocking::LoginError;

constexpr int kNotFound = 2;

// clang-format off
xseg::Manifest manifest() {
  using namespace xseg::types;
  transfer::Flags flags = transfer::all_flags(command_settings(), {
    {"-s --server", text("HOST:PORT"), "127.0.0.1:11211", "The server, or the path of its socket."},
    {"-u --user", text("NAME"), "", "Logs in as this user, with the password in SKERRY_PASSWORD. "
     "Without that variable, it asks for the password."},
    {"--login", kFile, "", "Holds user:password.", {.conflicts = {{"user"}}}},
    {"--sasl", kSwitch, "", "Logs in by SASL, for a server with -S. That is the binary protocol, "
     "which has no scan and no flush_prefix."},
    {"--tls", kSwitch, "", "Reaches the server over TLS."}});
  flags.emplace_back("--history", kFile, "(~/.skerry_history)", "Keeps the prompt's history. "
                     "With an empty name, none is kept.");
  return {
    .summary = "Gets, sets, deletes and lists the items of a Skerry or memcached.\n"
               "With no command it is a prompt, or runs each line of standard input.",
    .flags = flags,
    .footer = "\nCommands:\n" + command_help() + "\n"
              "On the command line, `set KEY` takes the value from standard input.\n"
              "Exit status: 0 if it worked, 2 if a key had no item, 1 for a failure, 64 for wrong "
              "arguments."};
}
// clang-format on

// In the C locale, the line editor would drop every character that is not ASCII.
void use_locale() {
  if (std::setlocale(LC_CTYPE, "") == nullptr ||
      std::string_view(::nl_langinfo(CODESET)) == "ANSI_X3.4-1968") {
    std::setlocale(LC_CTYPE, "C.UTF-8");
  }
}

std::string history_file_of(const xseg::Config& config) {
  const char* const home = std::getenv("HOME");
  if (config.is_given("history") || home == nullptr) return config.text("history");
  return std::string(home) + "/.skerry_history";
}

// Returns nothing for an empty line or a comment.
std::optional<xseg::Config> command_in(std::string_view line, Mode mode) {
  const size_t start = line.find_first_not_of(" \t");
  if (start == line.npos || line[start] == '#') return std::nullopt;
  xseg::Config command = parse_command(split_line(line));
  check_command(command, mode);
  return command;
}

bool is_quit(const xseg::Config& command) { return command.list("WORD").front() == "quit"; }

// Stops at the first failure. Returns false if a key had no item.
bool run_lines(Session& session) {
  bool found_all = true;
  std::string line;
  for (size_t number = 1; std::getline(std::cin, line); ++number) {
    if (line.ends_with('\r')) line.pop_back();
    if (number == 1 && line.starts_with("\xEF\xBB\xBF")) line.erase(0, 3);  // A byte-order mark.
    try {
      const std::optional<xseg::Config> command = command_in(line, Mode::kLines);
      if (command && is_quit(*command)) break;
      if (command) found_all &= run_command(*command, session, Mode::kLines);
    } catch (const xseg::UsageError& error) {
      throw xseg::UsageError("line {}: {}", number, error.what());
    } catch (const xseg::Error& error) {
      throw xseg::Error("line {}: {}", number, error.what());
    }
  }
  return found_all;
}

void ask_for_login(const LoginError& error) {
  fmt::print(stderr, "{}. Type: login USER\n", error.what());
}

// A line that is no command may be a password, and so may one that is typed before a login. The
// history gets neither.
void run_prompt(const xseg::Config& config, Session& session) {
  try {
    session.server();
  } catch (const LoginError& error) {
    ask_for_login(error);
  }
  Session::catch_interrupts();
  LineEditor editor(as_word(config.text("server")) + "> ", history_file_of(config));
  while (const std::optional<std::string> line = editor.read()) {
    Session::clear_interrupt();
    std::optional<xseg::Config> command;
    try {
      command = command_in(*line, Mode::kPrompt);
      if (command && is_quit(*command)) return;
      if (command) run_command(*command, session, Mode::kPrompt);
    } catch (const LoginError& error) {
      ask_for_login(error);
      continue;
    } catch (const xseg::Error& error) {
      if (command) session.disconnect();
      fmt::print(stderr, "error: {}\n", error.what());
    }
    if (command && !line->starts_with(' ') && command->list("WORD").front() != "login")
      editor.remember(*line);
  }
}

void run_cli(const xseg::Config& config) {
  transfer::check_tls_files(config, {"tls"});
  check_command(config, Mode::kArguments);
  use_locale();
  std::signal(SIGPIPE, SIG_IGN);
  Session session(config);
  if (!config.has("WORD") && ::isatty(STDIN_FILENO) == 1) return run_prompt(config, session);
  try {
    if (config.has("WORD") ? !run_command(config, session, Mode::kArguments) : !run_lines(session))
      throw xseg::ExitStatus(kNotFound);
  } catch (const LoginError& error) {
    throw xseg::Error("{}. See --user and --login.", error.what());
  }
}

}  // namespace
}  // namespace skerry::cli

int main(int argc, char** argv) {
  using namespace skerry::cli;
  return xseg::run_tool({"skerry cli", manifest(), run_cli}, argc, argv);
}
