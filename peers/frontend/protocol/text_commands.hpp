#pragma once

// Parses one line of the text protocol. No line that is passed in includes its line ending.

#include <array>
#include <optional>

#include "peers/common/memcached/expiry.hpp"
#include "peers/common/memcached/words.hpp"
#include "peers/frontend/protocol/action.hpp"
#include "xseg/limits.hpp"

namespace frontend {

using memcached::absolute_expiry_of_text;
using memcached::take_word;

using KeyBuffer = std::array<char, xseg::limits::kKeyBytes>;

struct TextContext {
  xseg::Seconds now;
  bool allows_flush;
  KeyBuffer& decoded_key;  // Receives a key that the client sent in base64.
};

struct TextCommand {
  Action action{};
  std::string_view keys{};  // For a get: the action is repeated for each of these keys.
  // A block of this size and "\r\n" follow the line. If the action is a kReply, they are skipped.
  std::optional<size_t> data_bytes{};
};

TextCommand parse_text_command(std::string_view line, const TextContext& context);
// Parses a line from a client that has yet to log in. Only a `set` is accepted, and its data is the
// user and the password.
TextCommand parse_login(std::string_view line);
// Parses the meta command "m" + `verb`. `rest` is the line after that name.
TextCommand parse_meta_command(char verb, std::string_view rest, const TextContext& context);

// Whether a line starts with get, gets, gat or gats, which take any number of keys.
bool takes_many_keys(std::string_view line_start);

// An action that sends this text, or nothing if it is `silent`. Its command's value keeps the text.
constexpr Action reply_with(std::string_view text, bool silent = false) {
  return {.kind = Action::Kind::kReply,
          .text = silent ? std::string_view() : text,
          .command = {.value = text}};
}

constexpr std::string_view kUnknownCommand = "ERROR\r\n";
constexpr std::string_view kBadFormat = "CLIENT_ERROR bad command line format\r\n";

constexpr bool is_too_long(std::string_view key) { return key.size() > xseg::limits::kKeyBytes; }
// Parses the size of a data block. Empty if the word is not a number, or is out of range.
std::optional<size_t> parse_data_size(std::string_view word);
std::optional<uint32_t> parse_client_flags(std::string_view word);

}  // namespace frontend
