// The client's side of the text protocol: encodes commands for memcached 1.6.13 or later.
// replies.hpp decodes the replies. Neither does any I/O.

#pragma once

#include <string>
#include <string_view>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/common/memcached/client/version.hpp"
#include "xseg/command.hpp"

namespace memcached::client {

// The key under which Skerry's proxies keep their shared state on each server. It is no item of a
// client's, so listings leave it out.
constexpr std::string_view kProxyStateKey = "skerry:proxies";

// The lines that log in to a server that has answered kLoginNeeded. It replies STORED. `login` is
// "user password".
constexpr std::string_view kLoginNeeded = "CLIENT_ERROR unauthenticated";
std::string login_command(std::string_view login);

// Whether a key can be written in a command line without base64.
bool is_plain_key(std::string_view key);

// Appends one command, which gets exactly one reply. It may be any command on an item, a kFlush, a
// kPing, or a kControl whose key is a line such as "stats conns".
//
// A key that is not plain is sent in base64. If that is too long for memcached, the key is
// shortened and ends with a digest of the whole key. The server is never asked to echo such a key,
// because memcached would not encode one that was stored by the binary protocol.
//
// Reads and touches become `mg`, which always competes for the right to refresh a stale item. So
// the result may have kWins although the command lacks kCompete, unless the command
// `only_inspects`.
void write_command(bytes::ByteBuffer& out, const xseg::Command& command, xseg::Seconds now);

// The newest meta flag that a command needs, and the first memcached release that supports it. An
// older server refuses or ignores the flag. Both are empty if every supported release can run the
// command.
struct Requirement {
  std::string_view flag{};
  Version since{};
};
Requirement requirement_of(const xseg::Command& command);

// The size of the item that a command would store, as memcached counts it.
constexpr size_t item_size_of(const xseg::Command& command) {
  return 59 + command.key.size() + command.value.size() + (command.flags != 0 ? 4 : 0);
}

// How much `look_at` learns about an item. No level counts as a read of the item.
enum class Detail : uint32_t {
  // Uses `me`, which is the cheapest and never competes for a refresh. The result has no flags,
  // only the marks kFetched and kBinaryKey, and a size that may be off by a few bytes. An item in
  // its last second looks like one that never expires.
  kPresence = xseg::kNoValue,
  kAllButValue = xseg::kNoValue | xseg::kWithExpiry,
  kAll = 0,
};

// A command that inspects an item without counting as a read.
constexpr xseg::Command look_at(std::string_view key, Detail detail) {
  return {
      .op = xseg::Op::kGet, .key = key, .options = xseg::kNotARead | static_cast<uint32_t>(detail)};
}

// Whether the command is sent as `me`.
inline bool only_inspects(const xseg::Command& command) {
  return command.op == xseg::Op::kGet &&
         command.options == look_at({}, Detail::kPresence).options && is_plain_key(command.key);
}

// Whether an item can be copied to another server. No command can store a stale item, or the empty
// placeholder for a refresh, so a copy of either would look like a real value.
inline bool can_be_copied(const xseg::Result& item) {
  return !item.has(xtypes::kStale) && !(item.has(xtypes::kWon) && item.value.empty());
}

}  // namespace memcached::client
