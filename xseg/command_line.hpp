#pragma once

// Flags, read by CLI11. Its headers take longer to compile than most libraries here, so only
// command_line.cpp includes them. Whatever a flag stores into must outlive the reading.

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "xseg/os/error.hpp"

namespace CLI {
class App;
class Option;
}  // namespace CLI

namespace xseg {

// Skerry's release.
std::string_view version();

// Flags or settings that are wrong in themselves.
class UsageError : public Error {
 public:
  using Error::Error;
};

// Starts the log and runs `body`. Returns what that does. If it throws, this prints the error and
// returns 1, or 64 (EX_USAGE) for a UsageError.
int run_and_report(const std::string& program, const std::function<int()>& body);

// The frame of a program: the same, after it has read the flags, `--help` and `--version`.
int run_command_line(const std::string& program, int argc, char** argv,
                     const std::function<void(CLI::App&)>& add_flags,
                     const std::function<int()>& body);

// What `--help` would print for these flags.
std::string help_of(const std::string& program, const std::function<void(CLI::App&)>& add_flags);

// Reads words that were written as on a command line, where there is no `--help`. Throws
// UsageError.
void read_words(const std::vector<std::string>& words,
                const std::function<void(CLI::App&)>& add_flags);

// What `--help` prints before and after the flags.
void set_description(CLI::App& app, const std::string& text);
void set_footer(CLI::App& app, const std::string& text);

// Both return something to add flags to. At most one command may be chosen.
CLI::App& add_command(CLI::App& app, const std::string& word, const std::string& help);
CLI::App& add_group(CLI::App& app, const std::string& title);

// Calls `then` once the flags are read; for a command or a group, only if it was used.
void after_reading(CLI::App& app, const std::function<void()>& then);
bool was_given(const CLI::App& app, const std::string& flag);

// A flag that has been added, for saying more about it.
class Flag {
 public:
  explicit Flag(CLI::Option* option) : option_(option) {}

  Flag required() const;
  // `other` must have been added already.
  Flag excludes(const std::string& other) const;
  // For `--help`: a name for the value, and the value that the target holds now.
  Flag takes(const std::string& name) const;
  Flag shows_default() const;

 private:
  CLI::Option* option_;
};

// In all that follow, `flag` is a list of names, such as "-l,--listen". A name with no dash stands
// for a positional argument.
Flag add_text(CLI::App& app, const std::string& flag, std::string& target, const std::string& help);
Flag add_text(CLI::App& app, const std::string& flag, std::optional<std::string>& target,
              const std::string& help);

// The flag may be repeated, and commas part its values.
Flag add_list(CLI::App& app, const std::string& flag, std::vector<std::string>& target,
              const std::string& help);
// The flag may be repeated, and a comma is a byte like any other.
Flag add_repeated(CLI::App& app, const std::string& flag, std::vector<std::string>& target,
                  const std::string& help);
Flag add_repeated(CLI::App& app, const std::string& flag, std::vector<int>& target,
                  const std::string& help);
Flag add_repeated(CLI::App& app, const std::string& flag,
                  const std::function<void(const std::string&)>& take, const std::string& help);
// The same, for values such as "name=value".
void add_pairs(CLI::App& app, const std::string& flag, const std::string& help,
               const std::function<void(const std::string&, const std::string&)>& take);

// Sets `target`, or clears it if the name starts with "!", as in "!--disable-watch".
Flag add_switch(CLI::App& app, const std::string& flag, bool& target, const std::string& help);
// Stores how often the flag was given.
Flag add_count(CLI::App& app, const std::string& flag, int& target, const std::string& help);

// Adds a flag that calls `take` each time that it is given, and leaves all judging to that. With no
// value, `take` gets "true" or nothing.
enum class FlagValue : uint8_t { kNone, kOptional, kRequired };
Flag add_raw(CLI::App& app, const std::string& flag, FlagValue value,
             const std::function<void(const std::string&)>& take, const std::string& help);

// Adds a flag that takes one of some words, and stores which.
void add_choice(CLI::App& app, const std::string& flag, const std::vector<std::string>& words,
                const std::string& help, const std::function<void(size_t)>& store);

// Both throw UsageError, saying what `name` takes.
uint64_t read_number(std::string_view name, std::string_view text, uint64_t least, uint64_t most,
                     bool sizes);
size_t read_choice(std::string_view name, std::string_view text,
                   const std::vector<std::string>& words);

// Seconds, which may have a fraction; or a number and "ms" or "s". Throws UsageError.
std::chrono::microseconds read_duration(std::string_view name, std::string_view text,
                                        std::chrono::seconds most);
Flag add_duration(CLI::App& app, const std::string& flag, std::chrono::microseconds& target,
                  std::chrono::seconds most, const std::string& help);

// Adds a flag that takes a decimal number within a range. With `sizes`, the number may end in k, m,
// g or t. If the flag is repeated, the last one counts.
Flag add_number(CLI::App& app, const std::string& flag, const std::function<void(uint64_t)>& store,
                uint64_t least, uint64_t most, const std::string& help, bool sizes);

template <typename Number>
Flag add_number(CLI::App& app, const std::string& flag, Number& target, uint64_t least,
                uint64_t most, const std::string& help, bool sizes = false) {
  const std::function<void(uint64_t)> store = [&target](uint64_t value) {
    target = static_cast<Number>(value);
  };
  return add_number(app, flag, store, least, most, help, sizes);
}

// A size as a flag would take it: "1m", "512k" or "1000".
std::string size_text(uint64_t bytes);

}  // namespace xseg
