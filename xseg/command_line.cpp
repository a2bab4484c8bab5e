#include "xseg/command_line.hpp"

#include <sysexits.h>

#include <algorithm>
#include <charconv>

#include <fmt/format.h>

#include "xseg/log.hpp"

namespace xseg {

constexpr std::string_view kSizeUnits = "kmgt";

std::optional<uint64_t> parse_decimal(std::string_view text, bool sizes) {
  size_t shift = 0;
  if (sizes && !text.empty()) {
    const size_t unit = kSizeUnits.find(static_cast<char>(std::tolower(text.back())));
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

uint64_t read_number(std::string_view name, std::string_view text, uint64_t least, uint64_t most,
                     bool sizes) {
  const std::optional<uint64_t> value = parse_decimal(text, sizes);
  if (value && *value >= least && *value <= most) return *value;
  const std::string range =
      sizes ? fmt::format("a size from {} to {}", size_text(least), size_text(most))
            : fmt::format("a whole number from {} to {}", least, most);
  throw UsageError("{} takes {}, not {}", name, range, quoted(text));
}

size_t read_choice(std::string_view name, std::string_view text,
                   const std::vector<std::string>& words) {
  const auto found = std::find(words.begin(), words.end(), text);
  if (found != words.end()) return static_cast<size_t>(found - words.begin());
  throw UsageError("{} takes {}, not {}", name, fmt::join(words, " or "), quoted(text));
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
  throw UsageError("{} takes a time such as 2, 0.5 or 500ms, up to {} seconds, not {}", name,
                   most.count(), quoted(text));
}

std::string size_text(uint64_t bytes) {
  std::string_view unit;
  for (size_t i = 0; i < kSizeUnits.size() && bytes != 0 && bytes % 1024 == 0; ++i) {
    bytes /= 1024;
    unit = kSizeUnits.substr(i, 1);
  }
  return fmt::format("{}{}", bytes, unit);
}

}  // namespace xseg
