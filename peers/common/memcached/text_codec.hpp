#pragma once

#include "peers/common/memcached/codec.hpp"
#include "peers/common/memcached/text_commands.hpp"

namespace memcached {

// The text protocol: its classic commands and its meta commands, which a client may mix.
class TextCodec final : public Codec {
 public:
  static constexpr size_t kLongestLine = size_t{16} << 10;
  static constexpr size_t kLongestKeysLine = size_t{4} << 20;  // For get, gets, gat and gats.

  explicit TextCodec(const Rules& rules) : Codec(rules, Protocol::kText) {}

  const Call& next(std::string_view& input, xseg::Seconds now) override;
  bool is_mid_command() const override { return !command_.keys.empty(); }
  std::string_view settle_login(bool accepted) override;
  ReplyRest encode(bytes::ByteBuffer& out, const Answer& answer) const override;
  void encode(bytes::ByteBuffer& out, const ReplyForm& form,
              const AdminReply& reply) const override;

 private:
  const Call& next_key();
  const Call& with_data(size_t line_bytes, std::string_view& input);
  void refuse_value();

  size_t searched_ = 0;  // This much of the input holds no line end.
  TextCommand command_;  // Its keys are those that have yet to be called for.
  KeyBuffer decoded_key_{};
};

}  // namespace memcached
