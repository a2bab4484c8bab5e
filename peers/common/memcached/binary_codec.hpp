#pragma once

#include "peers/common/memcached/binary_wire.hpp"
#include "peers/common/memcached/codec.hpp"

namespace memcached {

// The binary protocol. Its logins are SASL's PLAIN mechanism.
class BinaryCodec final : public Codec {
 public:
  explicit BinaryCodec(const Rules& rules) : Codec(rules, Protocol::kBinary) {}

  const Call& next(std::string_view& input, xseg::Seconds now) override;
  std::string_view settle_login(bool accepted) override;
  ReplyRest encode(bytes::ByteBuffer& out, const Answer& answer) const override;
  void encode(bytes::ByteBuffer& out, const ReplyForm& form,
              const AdminReply& reply) const override;

 private:
  struct Packet {
    binary::Verb verb;
    uint64_t cas;
    std::string_view extras;
    std::string_view key;
    std::string_view value;
  };

  const Call& act_on(const Packet& packet, xseg::Seconds now);
  const Call& admin(std::string_view command, std::string_view argument);
  const Call& request(const Packet& packet, xseg::Seconds now);
  const Call& login(const Packet& packet);
  const Call& refuse_value(const Packet& packet);
  template <typename Reply>
  const Call& reply(const Reply& what, Call::Kind kind = Call::Kind::kReply);

  Call call_;
  bytes::ByteBuffer text_;  // The call's.
};

}  // namespace memcached
