#include "xseg/command_line.hpp"

#include <sysexits.h>

#include <charconv>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <fmt/format.h>

#include "xseg/log.hpp"
#include "xseg/os/error.hpp"

namespace xseg {
namespace {

constexpr std::string_view kUnits = "kmgt";

std::optional<uint64_t> parse_number(std::string_view text, bool sizes) {
  size_t shift = 0;
  if (sizes && !text.empty()) {
    const size_t unit = kUnits.find(static_cast<char>(std::tolower(text.back())));
    if (unit != std::string_view::npos) {
      shift = 10 * (unit + 1);
      text.remove_suffix(1);
    }
  }
  uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc() || end != text.end() || value > UINT64_MAX >> shift) return std::nullopt;
  return value << shift;
}

// Adds a flag that calls `take` with each value that it keeps.
CLI::Option* add_reader(CLI::App& app, const std::string& flag,
                        const std::function<void(const std::string&)>& take,
                        const std::string& help) {
  const auto take_all = [take](const CLI::results_t& values) {
    for (const std::string& value : values) take(value);
    return true;
  };
  return app.add_option(flag, take_all, help);
}

void add_version_flag(CLI::App& app) {
  app.set_version_flag("-V,--version", fmt::format("{} {}", app.get_name(), version()),
                       "Print the version and exit");
}

}  // namespace

std::string_view version() { return SKERRY_VERSION; }

int run_and_report(const std::string& program, const std::function<int()>& body) {
  try {
    start_log(program);
    return body();
  } catch (const UsageError& error) {
    std::fprintf(stderr, "%s: %s\nRun `%s --help` for the flags.\n", program.c_str(), error.what(),
                 program.c_str());
    return EX_USAGE;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s: %s\n", program.c_str(), error.what());
    return EXIT_FAILURE;
  }
}

int run_command_line(const std::string& program, int argc, char** argv,
                     const std::function<void(CLI::App&)>& add_flags,
                     const std::function<int()>& body) {
  return run_and_report(program, [&] {
    CLI::App app("", program);
    add_version_flag(app);
    add_flags(app);
    try {
      app.parse(argc, argv);
    } catch (const CLI::Success& request) {
      return app.exit(request);
    } catch (const CLI::ParseError& error) {
      throw UsageError(error.what());
    }
    return body();
  });
}

std::string help_of(const std::string& program, const std::function<void(CLI::App&)>& add_flags) {
  CLI::App app("", program);
  add_version_flag(app);
  add_flags(app);
  return app.help();
}

void read_words(const std::vector<std::string>& words,
                const std::function<void(CLI::App&)>& add_flags) {
  CLI::App app;
  app.set_help_flag();
  add_flags(app);
  try {
    app.parse(std::vector<std::string>(words.rbegin(), words.rend()));
  } catch (const CLI::ParseError& error) {
    throw UsageError(error.what());
  }
}

void set_description(CLI::App& app, const std::string& text) { app.description(text); }

void set_footer(CLI::App& app, const std::string& text) { app.footer(text); }

CLI::App& add_command(CLI::App& app, const std::string& word, const std::string& help) {
  return *app.require_subcommand(0, 1)->add_subcommand(word, help);
}

CLI::App& add_group(CLI::App& app, const std::string& title) {
  return *app.add_option_group(title);
}

void after_reading(CLI::App& app, const std::function<void()>& then) { app.final_callback(then); }

bool was_given(const CLI::App& app, const std::string& flag) { return app.count(flag) != 0; }

Flag Flag::required() const { return Flag(option_->required()); }

Flag Flag::excludes(const std::string& other) const { return Flag(option_->excludes(other)); }

Flag Flag::takes(const std::string& name) const { return Flag(option_->type_name(name)); }

Flag Flag::shows_default() const { return Flag(option_->capture_default_str()); }

Flag add_text(CLI::App& app, const std::string& flag, std::string& target,
              const std::string& help) {
  return Flag(app.add_option(flag, target, help));
}

Flag add_text(CLI::App& app, const std::string& flag, std::optional<std::string>& target,
              const std::string& help) {
  return Flag(app.add_option(flag, target, help));
}

Flag add_list(CLI::App& app, const std::string& flag, std::vector<std::string>& target,
              const std::string& help) {
  return Flag(app.add_option(flag, target, help)->delimiter(','));
}

Flag add_repeated(CLI::App& app, const std::string& flag, std::vector<std::string>& target,
                  const std::string& help) {
  return Flag(app.add_option(flag, target, help));
}

Flag add_repeated(CLI::App& app, const std::string& flag, std::vector<int>& target,
                  const std::string& help) {
  return Flag(app.add_option(flag, target, help));
}

Flag add_repeated(CLI::App& app, const std::string& flag,
                  const std::function<void(const std::string&)>& take, const std::string& help) {
  return Flag(add_reader(app, flag, take, help)->expected(1, -1)->allow_extra_args()).takes("TEXT");
}

void add_pairs(CLI::App& app, const std::string& flag, const std::string& help,
               const std::function<void(const std::string&, const std::string&)>& take) {
  const auto split = [flag, take](const std::string& pair) {
    const size_t equals = pair.find('=');
    if (equals == std::string::npos) throw UsageError(flag + " takes two parts, joined by =");
    take(pair.substr(0, equals), pair.substr(equals + 1));
  };
  add_repeated(app, flag, split, help);
}

Flag add_switch(CLI::App& app, const std::string& flag, bool& target, const std::string& help) {
  return Flag(app.add_flag(flag, target, help));
}

Flag add_count(CLI::App& app, const std::string& flag, int& target, const std::string& help) {
  return Flag(app.add_flag(flag, target, help));
}

Flag add_raw(CLI::App& app, const std::string& flag, FlagValue value,
             const std::function<void(const std::string&)>& take, const std::string& help) {
  CLI::Option* const option = add_reader(app, flag, take, help);
  if (value == FlagValue::kNone) option->expected(0);
  if (value == FlagValue::kOptional) option->expected(0, 1);
  return Flag(option->take_all()->allow_extra_args(false));
}

uint64_t read_number(std::string_view name, std::string_view text, uint64_t least, uint64_t most,
                     bool sizes) {
  const std::optional<uint64_t> value = parse_number(text, sizes);
  if (value && *value >= least && *value <= most) return *value;
  const std::string range =
      sizes ? fmt::format("a size from {} to {}", size_text(least), size_text(most))
            : fmt::format("a whole number from {} to {}", least, most);
  throw UsageError(fmt::format("{} takes {}, not {}", name, range, xseg::quoted(text)));
}

size_t read_choice(std::string_view name, std::string_view text,
                   const std::vector<std::string>& words) {
  const auto found = std::find(words.begin(), words.end(), text);
  if (found != words.end()) return static_cast<size_t>(found - words.begin());
  throw UsageError(
      fmt::format("{} takes {}, not {}", name, fmt::join(words, " or "), xseg::quoted(text)));
}

std::chrono::microseconds read_duration(std::string_view name, std::string_view text,
                                        std::chrono::seconds most) {
  double count = 0;
  const auto [end, error] =
      std::from_chars(text.begin(), text.end(), count, std::chars_format::fixed);
  const std::string_view unit(end, text.end());
  const std::chrono::duration<double> time(unit == "ms" ? count / 1000 : count);
  if (error == std::errc() && (unit.empty() || unit == "s" || unit == "ms") && count >= 0 &&
      time.count() <= static_cast<double>(most.count())) {
    return std::chrono::ceil<std::chrono::microseconds>(time);
  }
  throw UsageError(fmt::format("{} takes a time such as 2, 0.5 or 500ms, up to {} seconds, not {}",
                               name, most.count(), xseg::quoted(text)));
}

Flag add_duration(CLI::App& app, const std::string& flag, std::chrono::microseconds& target,
                  std::chrono::seconds most, const std::string& help) {
  const auto read = [flag, most, &target](const std::string& text) {
    target = read_duration(flag, text, most);
  };
  return Flag(add_reader(app, flag, read, help)->take_last()).takes("SECONDS");
}

void add_choice(CLI::App& app, const std::string& flag, const std::vector<std::string>& words,
                const std::string& help, const std::function<void(size_t)>& store) {
  const auto read = [=](const std::string& text) { store(read_choice(flag, text, words)); };
  add_reader(app, flag, read, help)->type_name(fmt::format("{}", fmt::join(words, "|")));
}

Flag add_number(CLI::App& app, const std::string& flag, const std::function<void(uint64_t)>& store,
                uint64_t least, uint64_t most, const std::string& help, bool sizes) {
  const auto read = [=](const std::string& text) {
    store(read_number(flag.substr(0, flag.find(',')), text, least, most, sizes));
  };
  return Flag(add_reader(app, flag, read, help)->take_last()).takes(sizes ? "SIZE" : "N");
}

std::string size_text(uint64_t bytes) {
  std::string_view unit;
  for (size_t i = 0; i < kUnits.size() && bytes != 0 && bytes % 1024 == 0; ++i) {
    bytes /= 1024;
    unit = kUnits.substr(i, 1);
  }
  return fmt::format("{}{}", bytes, unit);
}

}  // namespace xseg
