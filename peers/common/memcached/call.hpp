#pragma once

// What a codec and its user pass between them, in any dialect.

#include <string>
#include <string_view>
#include <vector>

#include "xseg/command.hpp"

namespace memcached {

// The release whose behaviour the codecs follow. Clients parse it to decide what they may send.
constexpr std::string_view kVersion = "1.6.45";

// What a codec has to be told again of a command, to word its reply.
struct ReplyForm {
  bool is_meta_get() const { return verb == 'g'; }

  bool quiet : 1 = false;     // Each dialect says which replies that hides.
  bool with_cas : 1 = false;  // A `gets` shows the CAS, and an `mg` compares it.
  bool with_value : 1 = false;
  bool too_large : 1 = false;    // The value was refused. A request only deletes the older one.
  bool ends_command : 1 = true;  // False for all but the last key of a get.
  bool inspects : 1 = false;     // It looks at an item, and counts as no get.
  uint8_t verb = 0;              // A binary opcode, or the second letter of a meta command.
  uint32_t opaque = 0;
};

// One step of a client's command. A get of many keys is one Call for each.
struct Call {
  enum class Kind : uint8_t {
    kIncomplete,  // More input is needed.
    kRequest,     // Submit `command`. Keep `text` for the codec's `encode`.
    kReply,       // Send `text`.
    kAdmin,       // `text` is a command about the server, as the text protocol words it.
    kLogin,       // Judge the user `command.key` and the password `command.value`.
    kClose,       // Send `text`, and close.
  };

  Kind kind = Kind::kIncomplete;
  ReplyForm form{};
  std::string_view text{};
  xseg::Command command{};
};

// A request that was answered.
struct Answer {
  // What the client is told. "Too large" promises that the older value is gone.
  xseg::Status status() const {
    return form.too_large ? status_of_refused_set(result.status) : result.status;
  }
  // With kServerError: what the server said, without the end of the line.
  std::string_view server_error() const {
    return result.value.substr(0, result.value.find_first_of("\r\n"));
  }

  const ReplyForm& form;
  xseg::Op op;
  std::string_view key;
  std::string_view text;  // The Call's.
  const xseg::Result& result;
  xseg::Seconds now;
};

// What follows the bytes that a codec wrote. A large value need not be copied to be sent.
struct ReplyRest {
  std::string_view value{};
  std::string_view tail{};
  bool aborts_command = false;  // It is an error, and later keys of the command get no reply.
};

struct Stat {
  std::string name;
  std::string value;
};

// The reply to an admin command, or a part of it.
struct AdminReply {
  enum class Kind : uint8_t {
    kNothing,
    kDone,     // `text` is one line, without its ending.
    kRefusal,  // The same.
    kListing,  // `text` is whole lines.
    kStats,
    kConfig,   // `text` is the value of ElastiCache's "cluster" setting.
    kFailure,  // The pipeline gave `status` for an answer.
  };

  Kind kind = Kind::kNothing;
  std::string text{};
  std::vector<Stat> stats{};
  xseg::Status status = xseg::Status::kOk;
  bool is_partial = false;  // A listing, or stats, that the next reply goes on with.
};

constexpr xseg::Seconds kLongestRelativeExpiry = 30 * 24 * 60 * 60;

// A client's expiry time: never if zero, past if negative, relative up to 30 days, else absolute.
constexpr xseg::Seconds absolute_expiry(int64_t exptime, xseg::Seconds now) {
  if (exptime <= 0) return exptime == 0 ? xseg::kNever : xseg::kLongAgo;
  if (exptime <= kLongestRelativeExpiry) exptime += now;
  return exptime < UINT32_MAX ? static_cast<xseg::Seconds>(exptime) : UINT32_MAX;
}

// The same for a time that was written in decimal. Some clients, such as libmemcached, write a
// negative one as its unsigned 32 bits. So the last year of that range, from 2105, is in the past.
constexpr xseg::Seconds absolute_expiry_of_text(int64_t exptime, xseg::Seconds now) {
  constexpr int64_t kYear = int64_t{366} * 24 * 60 * 60;
  const bool has_wrapped = exptime <= UINT32_MAX && exptime > UINT32_MAX - kYear;
  return has_wrapped ? xseg::kLongAgo : absolute_expiry(exptime, now);
}

}  // namespace memcached
