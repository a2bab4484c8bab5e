#pragma once

// The grammar of the text protocol's lines. TextCodec cuts the stream into them.

#include <array>
#include <optional>

#include "peers/common/memcached/call.hpp"
#include "xseg/limits.hpp"

namespace memcached {

using KeyBuffer = std::array<char, xseg::limits::kKeyBytes>;

struct TextContext {
  xseg::Seconds now;
  bool allows_flush;
  KeyBuffer& decoded_key;  // Where a key that came in base64 is put.
};

struct TextCommand {
  Call call{};
  std::string_view keys{};  // If any, the call is made once for each.
  // A block of this size and "\r\n" follow the line. If the call is a kReply, they are skipped.
  std::optional<size_t> data_bytes{};
};

// For both, `line` is without its line ending.
TextCommand parse_text_command(std::string_view line, const TextContext& context);
// Before a client has logged in, only a `set` is understood. Its data is the user and password.
TextCommand parse_login(std::string_view line);
// `rest` is what follows the name "m" + `verb`. It is in meta_commands.cpp.
TextCommand parse_meta_command(char verb, std::string_view rest, const TextContext& context);

// Whether the start of a line is that of a command with any number of keys.
bool takes_many_keys(std::string_view line_start);

// A call that only sends this text, or nothing if it is silent.
constexpr Call reply_with(std::string_view text, bool silent = false) {
  return {.kind = Call::Kind::kReply, .text = silent ? std::string_view() : text};
}

constexpr std::string_view kUnknownCommand = "ERROR\r\n";
constexpr std::string_view kBadFormat = "CLIENT_ERROR bad command line format\r\n";

constexpr bool is_too_long(std::string_view key) { return key.size() > xseg::limits::kKeyBytes; }
// The size of a data block, if it is one that a client may announce.
std::optional<size_t> parse_data_size(std::string_view word);
std::optional<uint32_t> parse_client_flags(std::string_view word);

}  // namespace memcached
