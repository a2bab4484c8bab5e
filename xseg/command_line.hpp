#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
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

// The frame of every program: `--help` and `--version`, the log, and the reporting of errors.
// Returns what `body` does, or 1 if it throws, or 64 (EX_USAGE) if the flags are wrong.
int run_command_line(const std::string& program, int argc, char** argv,
                     const std::function<void(CLI::App&)>& add_flags,
                     const std::function<int()>& body);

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
CLI::Option* add_duration(CLI::App& app, const std::string& flag, std::chrono::microseconds& target,
                          std::chrono::seconds most, const std::string& help);

// Adds a flag that takes a decimal number within a range. With `sizes`, the number may end in k, m,
// g or t. If the flag is repeated, the last one counts.
CLI::Option* add_number(CLI::App& app, const std::string& flag,
                        const std::function<void(uint64_t)>& store, uint64_t least, uint64_t most,
                        const std::string& help, bool sizes);

template <typename Number>
CLI::Option* add_number(CLI::App& app, const std::string& flag, Number& target, uint64_t least,
                        uint64_t most, const std::string& help, bool sizes = false) {
  const std::function<void(uint64_t)> store = [&target](uint64_t value) {
    target = static_cast<Number>(value);
  };
  return add_number(app, flag, store, least, most, help, sizes);
}

// A size as a flag would take it: "1m", "512k" or "1000".
std::string size_text(uint64_t bytes);

}  // namespace xseg
