#pragma once

#include "peers/frontend/protocol/codec.hpp"
#include "peers/frontend/protocol/text_commands.hpp"

namespace frontend {

// The codec of the text protocol, in which a client may mix classic and meta commands. This class
// splits the input into lines and data blocks. text_commands.cpp and meta_commands.cpp parse the
// lines, and text_replies.cpp and meta_replies.cpp encode the replies.
class TextCodec final : public Codec {
 public:
  static constexpr size_t kLongestLine = size_t{16} << 10;
  static constexpr size_t kLongestKeysLine = size_t{4} << 20;  // For get, gets, gat and gats.

  using Codec::Codec;

  const Action& next(std::string_view& input, xseg::Seconds now) override;
  bool is_mid_command() const override { return !command_.keys.empty(); }
  std::string_view finish_login(bool accepted) override;
  ReplyRest encode(bytes::ByteBuffer& out, const Answer& answer) const override;
  void encode(bytes::ByteBuffer& out, const ReplyFormat& format,
              const AdminReply& reply) const override;

 private:
  static ReplyRest encode_classic(bytes::ByteBuffer& out, const Answer& answer);
  // The answer's text is the command's flags. The reply has the requested ones in the same order.
  static ReplyRest encode_meta(bytes::ByteBuffer& out, const Answer& answer);
  // The reply to a request that did not succeed. It may be the error line of another server.
  static ReplyRest error_of(const Answer& answer);

  const Action& next_key();
  const Action& with_data(size_t line_bytes, std::string_view& input);
  void refuse_value();

  size_t searched_ = 0;  // This many bytes of the input are known to hold no line ending.
  TextCommand command_;  // Its `keys` are those that `next` has yet to return.
  KeyBuffer decoded_key_{};
};

}  // namespace frontend
