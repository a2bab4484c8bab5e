#pragma once

// How the meta commands are answered.

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/common/memcached/call.hpp"

namespace memcached {

// The answer's text is the command's flags. Those that ask for something are answered in order.
ReplyRest encode_meta_reply(bytes::ByteBuffer& out, const Answer& answer);

}  // namespace memcached
