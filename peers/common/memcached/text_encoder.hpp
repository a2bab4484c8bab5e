#pragma once

#include <span>
#include <string>
#include <utility>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/common/memcached/call.hpp"

namespace memcached {

constexpr std::string_view kTooLargeReply = "SERVER_ERROR object too large for cache\r\n";
constexpr std::string_view kStatsWereReset = "RESET\r\n";

// What follows the bytes that the encoder wrote. A large value need not be copied to be sent.
struct ReplyRest {
  std::string_view value{};
  std::string_view tail{};
  bool aborts_command = false;  // It is an error, and later keys of the command get no reply.
};

// Words the reply to a request that was made for a Call.
ReplyRest encode_text_reply(bytes::ByteBuffer& out, ReplyForm form, xseg::Op op,
                            std::string_view key, const xseg::Result& result);

using Stat = std::pair<std::string_view, std::string>;
void encode_text_stats(bytes::ByteBuffer& out, std::span<const Stat> stats);

}  // namespace memcached
