#pragma once

// The words of a command line at the prompt. What `as_word` writes, `split_line` reads back as the
// same bytes.

#include <string>
#include <string_view>
#include <vector>

namespace skerry::cli {

struct Word {
  bool is_flag() const { return !is_quoted && text.starts_with("--"); }

  std::string text;
  bool is_quoted;
};

// Splits a line at spaces and tabs. A word that starts with a quote runs to the closing one, and
// between double quotes it may have the escapes \n, \r, \t, \", \\ and \xNN. Anywhere else, quotes
// and backslashes are ordinary bytes. Throws xseg::UsageError, which does not repeat the line.
std::vector<Word> split_line(std::string_view line);

// Returns the bytes as they are if they make one word of visible characters in the current locale,
// and otherwise in double quotes with escapes. The result is safe to show on a terminal.
std::string as_word(std::string_view bytes);
// The same, but spaces between other characters need no quotes.
std::string as_text(std::string_view bytes);

}  // namespace skerry::cli
