#pragma once

// What the wire codec and its user pass between them.

#include <string_view>

#include "xseg/command.hpp"

namespace memcached {

// The release whose behaviour this codec follows. Clients parse it to decide what they may send.
constexpr std::string_view kVersion = "1.6.18";

// What the encoder has to know of a command to word its reply.
struct ReplyForm {
  bool silent : 1 = false;
  bool with_cas : 1 = false;
  bool too_large : 1 = false;    // The value was refused, whatever the request did.
  bool ends_command : 1 = true;  // False for all but the last key of a get.
};

// One step of a client's command. A get of many keys is one Call for each.
struct Call {
  enum class Kind : uint8_t {
    kIncomplete,  // More input is needed.
    kRequest,     // Submit `command`.
    kReply,       // Send `reply`.
    kStats,
    kResetStats,
    kVerbosity,  // Set it to `command.delta`, and send `reply`.
    kClose,      // Send `reply`, and close.
  };

  Kind kind = Kind::kIncomplete;
  ReplyForm form{};
  xseg::Command command{};
  std::string_view reply{};
};

// A client's expiry time: never if zero, past if negative, relative up to 30 days, else absolute.
constexpr xseg::Seconds absolute_expiry(int64_t exptime, xseg::Seconds now) {
  constexpr int64_t kLongestRelative = int64_t{30} * 24 * 60 * 60;
  if (exptime <= 0) return exptime == 0 ? xseg::kNever : xseg::kLongAgo;
  if (exptime <= kLongestRelative) exptime += now;
  return exptime < UINT32_MAX ? static_cast<xseg::Seconds>(exptime) : UINT32_MAX;
}

}  // namespace memcached
