#pragma once

// How binary requests are answered.

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/common/memcached/binary_wire.hpp"
#include "peers/common/memcached/call.hpp"

namespace memcached::binary {

// A reply with only a value.
void write_reply(bytes::ByteBuffer& out, const ReplyForm& form, std::string_view value = {});
void write_reply(bytes::ByteBuffer& out, const ReplyForm& form, const Failure& failure);
void write_reply(bytes::ByteBuffer& out, const ReplyForm& form, const AdminReply& reply);
ReplyRest write_reply(bytes::ByteBuffer& out, const Answer& answer);

}  // namespace memcached::binary
