// The client's side of the text protocol: how a command is put to a memcached of 1.6.13 or later.
// replies.hpp reads what comes back. Neither does any I/O.

#pragma once

#include <string_view>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/common/memcached/client/version.hpp"
#include "xseg/command.hpp"

namespace memcached::client {

// Whether a key can stand in a line as it is.
bool is_plain_key(std::string_view key);

// Appends one command, which gets one reply. It is any command on an item, a kFlush, a kPing, or a
// kControl whose key is a line such as "stats conns".
//
// A key that is not plain goes in base64. If that makes it too long for memcached, a shorter key
// with a digest of the whole stands in for it. It is never asked back, since memcached would send
// one that came by the binary protocol as it is.
//
// Reads and touches become `mg`, which always competes for a stale item: the result may say kWins
// though the command lacks kCompete. Only one that `only_inspects` does not.
void write_command(bytes::ByteBuffer& out, const xseg::Command& command, xseg::Seconds now);

// The newest meta flag that a command is sent with, and the first release that acts on it. An older
// server refuses the flag, or ignores it. Both are empty if any usable release will do.
struct Requirement {
  std::string_view flag{};
  Version since{};
};
Requirement requirement_of(const xseg::Command& command);

// The size of the item that a command would store, as memcached counts it.
constexpr size_t item_size_of(const xseg::Command& command) {
  return 59 + command.key.size() + command.value.size() + (command.flags != 0 ? 4 : 0);
}

// How much a look at an item tells. None of them counts as a read.
enum class Detail : uint32_t {
  // An `me`, which is the cheapest and never competes. Its result has no flags, of the marks only
  // kFetched and kBinaryKey, and a size that may be a few bytes out. It gives the same expiry for
  // an item in its last second as for one that never expires.
  kPresence = xseg::kNoValue,
  kAllButValue = xseg::kNoValue | xseg::kWithExpiry,
  kAll = 0,
};

constexpr xseg::Command look_at(std::string_view key, Detail detail) {
  return {
      .op = xseg::Op::kGet, .key = key, .options = xseg::kNotARead | static_cast<uint32_t>(detail)};
}

// Whether that command goes as an `me`.
inline bool only_inspects(const xseg::Command& command) {
  return command.op == xseg::Op::kGet &&
         command.options == look_at({}, Detail::kPresence).options && is_plain_key(command.key);
}

// No command can store an item as stale, or as the empty one that marks a refresh. A copy of either
// would pass for a value.
inline bool can_be_copied(const xseg::Result& item) {
  return !item.has(xtypes::kStale) && !(item.has(xtypes::kWon) && item.value.empty());
}

}  // namespace memcached::client
