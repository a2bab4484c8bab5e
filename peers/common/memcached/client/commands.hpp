// The client's side of the text protocol: how a command is put to a memcached of 1.6.10 or later.
// replies.hpp reads what comes back. Neither does any I/O.

#pragma once

#include <string_view>

#include "peers/common/bytes/byte_buffer.hpp"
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

// The size of the item that a command would store, as memcached counts it.
constexpr size_t item_size_of(const xseg::Command& command) {
  return 59 + command.key.size() + command.value.size() + (command.flags != 0 ? 4 : 0);
}

// Whether that get only looks at its item, as `me` does. Its result has no flags, of the marks only
// kFetched and kBinaryKey, and a size that may be a few bytes out.
inline bool only_inspects(const xseg::Command& command) {
  return command.op == xseg::Op::kGet && command.options == (xseg::kNoValue | xseg::kNotARead) &&
         is_plain_key(command.key);
}
constexpr xseg::Command inspection_of(std::string_view key) {
  return {.op = xseg::Op::kGet, .key = key, .options = xseg::kNoValue | xseg::kNotARead};
}

}  // namespace memcached::client
