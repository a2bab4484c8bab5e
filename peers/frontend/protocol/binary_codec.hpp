#pragma once

#include "peers/frontend/protocol/binary_wire.hpp"
#include "peers/frontend/protocol/codec.hpp"

namespace frontend {

// The codec of the binary protocol. Clients log in with SASL PLAIN. binary_codec.cpp parses
// packets, and binary_replies.cpp encodes replies.
class BinaryCodec final : public Codec {
 public:
  using Codec::Codec;

  const Action& next(std::string_view& input, xseg::Seconds now) override;
  std::string_view finish_login(bool accepted) override;
  ReplyRest encode(bytes::ByteBuffer& out, const Answer& answer) const override;
  void encode(bytes::ByteBuffer& out, const ReplyFormat& format,
              const AdminReply& reply) const override;

 private:
  struct Packet {
    const binary::OpcodeInfo& info;
    uint64_t cas;
    std::string_view extras;
    std::string_view key;
    std::string_view value;
  };

  const Action& dispatch(const Packet& packet, xseg::Seconds now);
  const Action& admin(std::string_view command, std::string_view argument);
  const Action& request(const Packet& packet, xseg::Seconds now);
  const Action& login(const Packet& packet);
  const Action& refuse_value(const Packet& packet);
  // Returns an action that sends a reply with only a status and a text.
  const Action& reply(binary::StatusText what, Action::Kind kind = Action::Kind::kReply);

  Action action_;
  bytes::ByteBuffer text_;  // Holds the bytes of `action_.text`.
};

}  // namespace frontend
