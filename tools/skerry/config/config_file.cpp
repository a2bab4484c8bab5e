#include "tools/skerry/config/config_file.hpp"

#include <fmt/format.h>
#include <toml++/toml.h>

#include "tools/skerry/config/flags.hpp"
#include "xseg/command_line.hpp"
#include "xseg/os/text_file.hpp"

namespace skerry {
namespace {

using xseg::Setting;
using Kind = xseg::ValueType::Kind;
using Lines = std::vector<std::string_view>;

constexpr size_t kLargestFile = size_t{1} << 20;

// An error that already names the file and the line.
class LineError : public xseg::UsageError {
 public:
  LineError(const std::string& path, size_t line, std::string_view problem)
      : UsageError(fmt::format("{} line {}: {}", xseg::quoted(path), line, problem)) {}
};

template <typename Read>
void at_line(const std::string& path, size_t line, Read read) {
  try {
    read();
  } catch (const LineError&) {
    throw;
  } catch (const xseg::Error& error) {
    throw LineError(path, line, error.what());
  }
}

// Splits a line into words as a shell would, since Debian's start script passes the flags to one.
// Nothing is expanded.
std::vector<std::string> words_of(std::string_view line) {
  std::vector<std::string> words;
  bool in_word = false;
  char quote = 0;
  for (size_t i = 0; i < line.size(); ++i) {
    const char c = line[i];
    if (quote == 0 && c == '#') break;
    if (quote == 0 && (c == ' ' || c == '\t')) {
      in_word = false;
      continue;
    }
    if (!std::exchange(in_word, true)) words.emplace_back();
    if (c == quote || (quote == 0 && (c == '"' || c == '\''))) {
      quote = c == quote ? '\0' : c;
    } else {
      words.back() += c == '\\' && quote != '\'' && i + 1 < line.size() ? line[++i] : c;
    }
  }
  if (quote != 0) throw xseg::UsageError("a quote is not closed");
  return words;
}

void read_conf_line(std::string_view line, Settings& settings) {
  std::vector<std::string> words = words_of(line);
  if (words.empty()) return;
  if (words[0] == "logfile") words[0] = "--logfile";
  if (!words[0].starts_with('-')) {
    const Setting& meant = find_setting(words[0]);
    throw xseg::UsageError(fmt::format("write {} as a flag: {}", meant.name, meant.flag()));
  }
  read_flags(words, settings, Settings::Source::kConfFile);
}

Settings parse_conf(const Lines& lines, const std::string& path) {
  Settings settings;
  for (size_t i = 0; i < lines.size(); ++i)
    at_line(path, i + 1, [&] { read_conf_line(lines[i], settings); });
  settings.erase("daemon");  // Whatever starts the server decides that.
  return settings;
}

std::string text_of(const toml::node& node, const Setting& setting) {
  if (const auto* const text = node.as_string()) return text->get();
  if (const auto* const real = node.as_floating_point()) return fmt::format("{:#}", real->get());
  if (node.is_boolean() && !setting.type.needs_value())
    return node.as_boolean()->get() ? "true" : "false";
  if (const auto* const number = node.as_integer()) {
    const bool is_octal =
        number->flags() == toml::value_flags::format_as_octal && setting.type.kind == Kind::kOctal;
    return is_octal ? fmt::format("{:o}", number->get()) : std::to_string(number->get());
  }
  throw xseg::UsageError(fmt::format("{} does not take that kind of value", setting.name));
}

void read_table(const toml::table& table, const std::string& path, Settings& settings) {
  for (const auto& entry : table) {
    const toml::node& node = entry.second;
    at_line(path, entry.first.source().begin.line, [&] {
      const Setting& setting = find_setting(entry.first.str());
      const bool is_list = setting.type.is_list() || setting.name == "extended";
      if (!is_list && settings.is_given(setting.name)) {
        throw xseg::UsageError(fmt::format("{} is given twice. Keep one.", setting.name));
      }
      if (node.is_table() && setting.name == "extended") {
        read_table(*node.as_table(), path, settings);
      } else if (node.is_array() && is_list) {
        for (const toml::node& element : *node.as_array())
          settings.read(setting, setting.name, text_of(element, setting), Settings::Source::kToml);
      } else {
        settings.read(setting, setting.name, text_of(node, setting), Settings::Source::kToml);
      }
    });
  }
}

Settings parse_toml(const Lines& lines, const std::string& path) {
  // toml++ recurses once for each part of a dotted key, with no limit.
  constexpr ptrdiff_t kMaxDots = 1000;
  for (size_t i = 0; i < lines.size(); ++i) {
    if (std::count(lines[i].begin(), lines[i].end(), '.') > kMaxDots)
      throw LineError(path, i + 1, "the line has too many dots");
  }
  try {
    Settings settings;
    read_table(toml::parse(fmt::format("{}", fmt::join(lines, "\n"))), path, settings);
    return settings;
  } catch (const toml::parse_error& error) {
    throw LineError(path, error.source().begin.line, error.description());
  }
}

// TOML begins with a table or an assignment. A memcached.conf begins with a flag or "logfile PATH".
bool is_toml(const Lines& lines, const std::string& path) {
  if (path.ends_with(".toml")) return true;
  for (const std::string_view line : lines) {
    const std::string_view text = xseg::trimmed(line);
    if (text.empty() || text.starts_with('#')) continue;
    const std::string_view after_key =
        xseg::trimmed(text.substr(std::min(text.find_first_of(" \t="), text.size())));
    return text.starts_with('[') || (!text.starts_with('-') && after_key.starts_with('='));
  }
  return true;
}

}  // namespace

Settings parse_config(std::string_view text, const std::string& path) {
  const Lines lines = xseg::lines_of(text, path);
  return is_toml(lines, path) ? parse_toml(lines, path) : parse_conf(lines, path);
}

Settings read_config(const std::string& path) {
  return parse_config(xseg::read_file(xseg::open_to_read(path).get(), path, kLargestFile), path);
}

}  // namespace skerry
