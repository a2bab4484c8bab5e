#pragma once

// How the classic text commands are answered.

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/common/memcached/call.hpp"

namespace memcached {

ReplyRest encode_text_reply(bytes::ByteBuffer& out, const Answer& answer);
void encode_text_reply(bytes::ByteBuffer& out, const AdminReply& reply);

// The line for a status that is not kOk.
std::string_view error_line_of(xseg::Status status);
// The same for an answer, which may bring the line of another server.
ReplyRest error_of(const Answer& answer);

}  // namespace memcached
