#pragma once

// The types that a codec exchanges with its session. They are the same in every dialect.

#include <string>
#include <string_view>
#include <vector>

#include "xseg/command.hpp"

namespace frontend {

// What the codec needs to know about a command in order to encode its reply. The session keeps it
// while the request is in flight.
struct ReplyFormat {
  bool quiet : 1 = false;     // `noreply`, the q flag, or a quiet opcode. Each hides other replies.
  bool with_cas : 1 = false;  // A `gets` shows the CAS, and an `mg` compares it.
  bool with_value : 1 = false;
  bool too_large : 1 = false;  // The value was refused, so the request only deletes the old value.
  bool ends_command : 1 = true;  // False for all but the last key of a get.
  bool is_debug : 1 = false;     // An `me`, which is not counted as a get.
  bool is_counted : 1 = false;   // It was answered once, and is being read again.
  uint8_t verb = 0;  // A binary opcode, the second letter of a meta command, or else zero.
  uint32_t opaque = 0;
};

// What the session has to do next for its client. A get of many keys is one Action for each key.
struct Action {
  enum class Kind : uint8_t {
    kIncomplete,  // Read more input.
    kRequest,     // Submit `command`. Keep `format` and `text` for the codec's `encode`.
    kReply,       // Send `text`.
    kAdmin,       // Run the admin command in `text`, which is spelt as in the text protocol.
    kLogin,       // Check the user `command.key` and the password `command.value`.
    kClose,       // Send `text`, and close the connection.
    kRefusal,     // Fail the command with the error line `text`. Only a Login makes this kind.
  };

  Kind kind = Kind::kIncomplete;
  bool has_decoded_key = false;  // The key is not in the input, and lasts only as the action does.
  ReplyFormat format{};
  std::string_view text{};
  xseg::Command command{};
};

// A request with its result: all that a codec needs to encode the reply.
struct Answer {
  // The status for the client. "Too large" promises that the key's old value has been deleted.
  xseg::Status status() const {
    return format.too_large ? status_of_refused_set(result.status) : result.status;
  }
  // Whether the command was refused for its login's rights. The result's value is the error line.
  bool lacks_rights() const {
    return result.status == xseg::Status::kDenied && result.value.starts_with("CLIENT_ERROR ");
  }
  // Whether memcached's counts of commands, hits and misses include it.
  bool is_in_stats() const {
    return !format.is_debug && !format.too_large &&
           (returns_value(op) || !result.has(xseg::kCreated));
  }
  // With kServerError: the other server's error line, without its line ending.
  std::string_view server_error() const {
    return result.value.substr(0, result.value.find_first_of("\r\n"));
  }

  const ReplyFormat& format;
  xseg::Op op;
  std::string_view key;
  std::string_view text;  // Action::text.
  const xseg::Result& result;
  xseg::Seconds now;
};

// The end of a reply, which the caller of `encode` has to send after the bytes that the codec
// wrote. The codec leaves it to the caller so that a large value can be sent without a copy.
struct ReplyRest {
  std::string_view value{};
  std::string_view tail{};
  bool aborts_command = false;  // The reply is an error, so the command's later keys get no reply.
  bool is_pinned = false;       // In place of `value`, the result's pinned value follows.
};

// The end of a reply that shows its result's value.
inline ReplyRest value_of(const xseg::Result& result, std::string_view tail) {
  return {.value = result.value, .tail = tail, .is_pinned = result.is_pinned};
}

// The reply to an admin command, or one part of a long reply.
struct AdminReply {
  enum class Kind : uint8_t {
    kNothing,
    kDone,     // Success. `text` is one line, without its ending.
    kRefusal,  // An error. `text` is one line, without its ending.
    kListing,  // `text` is whole lines.
    kStats,
    kConfig,   // `text` is the value of ElastiCache's "cluster" setting.
    kFailure,  // A request to the pipeline failed with `status`.
  };

  Kind kind = Kind::kNothing;
  std::string text{};
  std::vector<std::pair<std::string, std::string>> stats{};  // Names and values.
  xseg::Status status = xseg::Status::kOk;
  bool is_partial = false;  // The next reply continues this listing, or these stats.
};

}  // namespace frontend
