#include "tools/cli/words.hpp"

#include <algorithm>
#include <charconv>
#include <cwchar>

#include <fmt/format.h>

#include "xseg/command_line.hpp"

namespace skerry::cli {
namespace {

constexpr std::string_view kBlanks = " \t";
// Each of these bytes is written as a backslash and the letter at the same index.
constexpr std::string_view kEscapedBytes = "\n\r\t\"\\";
constexpr std::string_view kEscapeLetters = "nrt\"\\";

// Removes what follows a backslash, and returns the byte that it stands for.
char take_escape(std::string_view& line) {
  if (const size_t index = line.empty() ? line.npos : kEscapeLetters.find(line.front());
      index != line.npos) {
    line.remove_prefix(1);
    return kEscapedBytes[index];
  }
  uint8_t byte = 0;
  if (line.size() < 3 || line.front() != 'x' ||
      std::from_chars(&line[1], line.data() + 3, byte, 16).ptr != line.data() + 3) {
    throw xseg::UsageError(
        std::string(R"(between double quotes, the escapes are \n, \r, \t, \", \\ and \xNN)"));
  }
  line.remove_prefix(3);
  return static_cast<char>(byte);
}

std::string take_quoted(std::string_view& line) {
  const char quote = line.front();
  std::string text;
  for (line.remove_prefix(1); !line.starts_with(quote);) {
    if (line.empty()) throw xseg::UsageError("a quote is not closed");
    const char c = line.front();
    line.remove_prefix(1);
    text += c == '\\' && quote == '"' ? take_escape(line) : c;
  }
  line.remove_prefix(1);
  if (!line.empty() && kBlanks.find(line.front()) == kBlanks.npos)
    throw xseg::UsageError("a closing quote must end its word");
  return text;
}

// The length of the first character if it takes space on a terminal, and otherwise zero. That
// leaves out control codes, and the marks that change the direction of text.
size_t visible_length(std::string_view bytes) {
  if (static_cast<uint8_t>(bytes.front()) < 0x80)
    return bytes.front() >= ' ' && bytes.front() <= '~' ? 1 : 0;
  std::mbstate_t state{};
  wchar_t character = 0;
  const size_t length = std::mbrtowc(&character, bytes.data(), bytes.size(), &state);
  return length <= bytes.size() && ::wcwidth(character) > 0 ? length : 0;
}

std::string quoted_unless(bool may_be_bare, std::string_view bytes) {
  may_be_bare &= !bytes.empty() && !bytes.starts_with('"') && !bytes.starts_with('\'');
  std::string text = "\"";
  for (std::string_view rest = bytes; !rest.empty();) {
    const size_t length = visible_length(rest);
    may_be_bare &= length != 0;
    if (const size_t index = kEscapedBytes.find(rest.front()); index != rest.npos) {
      text += {'\\', kEscapeLetters[index]};
    } else if (length == 0) {
      text += fmt::format("\\x{:02x}", static_cast<uint8_t>(rest.front()));
    } else {
      text += rest.substr(0, length);
    }
    rest.remove_prefix(std::max<size_t>(length, 1));
  }
  return may_be_bare ? std::string(bytes) : text + '"';
}

}  // namespace

std::vector<Word> split_line(std::string_view line) {
  std::vector<Word> words;
  for (;;) {
    line.remove_prefix(std::min(line.find_first_not_of(kBlanks), line.size()));
    if (line.empty()) return words;
    if (line.starts_with('"') || line.starts_with('\'')) {
      words.push_back({take_quoted(line), true});
    } else {
      words.push_back({std::string(line.substr(0, line.find_first_of(kBlanks))), false});
      line.remove_prefix(words.back().text.size());
    }
  }
}

std::string as_word(std::string_view bytes) {
  return quoted_unless(bytes.find(' ') == bytes.npos && !bytes.starts_with("--"), bytes);
}

std::string as_text(std::string_view bytes) {
  return quoted_unless(!bytes.starts_with(' ') && !bytes.ends_with(' '), bytes);
}

}  // namespace skerry::cli
