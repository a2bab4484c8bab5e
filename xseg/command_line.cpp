#include "xseg/command_line.hpp"

#include <sysexits.h>

#include <charconv>
#include <optional>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <fmt/format.h>

#include "xseg/log.hpp"
#include "xseg/os/error.hpp"

namespace xseg {
namespace {

constexpr std::string_view kUnits = "kmg";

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

}  // namespace

std::string_view version() { return SKERRY_VERSION; }

int run_command_line(const std::string& program, int argc, char** argv,
                     const std::function<void(CLI::App&)>& add_flags,
                     const std::function<int()>& body) {
  CLI::App app("", program);
  try {
    start_log(program);
    app.set_version_flag("-V,--version", fmt::format("{} {}", program, version()),
                         "Print the version and exit");
    add_flags(app);
    app.parse(argc, argv);
    return body();
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    fmt::print(stderr, "{0}: {1}\nRun `{0} --help` for the flags.\n", program, error.what());
    return EX_USAGE;
  } catch (const std::exception& error) {
    fmt::print(stderr, "{}: {}\n", program, error.what());
    return EXIT_FAILURE;
  }
}

CLI::Option* add_number(CLI::App& app, const std::string& flag,
                        const std::function<void(uint64_t)>& store, uint64_t least, uint64_t most,
                        const std::string& help, bool sizes) {
  const auto read = [=](const std::string& text) {
    const std::optional<uint64_t> value = parse_number(text, sizes);
    if (!value || *value < least || *value > most) {
      const std::string range =
          sizes ? fmt::format("a size from {} to {}", size_text(least), size_text(most))
                : fmt::format("a whole number from {} to {}", least, most);
      throw CLI::ValidationError(fmt::format("{} takes {}, not {}", flag.substr(0, flag.find(',')),
                                             range, xseg::quoted(text)));
    }
    store(*value);
  };
  return app.add_option_function<std::string>(flag, read, help)
      ->type_name(sizes ? "SIZE" : "N")
      ->multi_option_policy(CLI::MultiOptionPolicy::TakeLast);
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
