#pragma once

#include <memory>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/common/memcached/call.hpp"

namespace memcached {

// Text covers the meta commands too.
enum class Protocol : uint8_t { kEither, kText, kBinary };

// What a server allows.
struct Rules {
  static constexpr size_t kLongestLogin = 1024;

  size_t largest_value;
  Protocol protocol = Protocol::kEither;
  bool needs_login = false;
  bool allows_flush = true;
};

// Turns one connection's bytes, however they are split, into Calls, and results into replies. It
// does no I/O.
class Codec {
 public:
  // The codec for a connection that starts with this byte.
  static std::unique_ptr<Codec> make(const Rules& rules, char first_byte);

  Codec(const Codec&) = delete;
  Codec& operator=(const Codec&) = delete;
  virtual ~Codec() = default;

  // Takes the next call off the front of `input`. Pass what is left again, with any new bytes after
  // it. A call lasts until the next. It points into bytes that were taken, which must stay as they
  // are until a call is kIncomplete. Nothing follows a kClose.
  virtual const Call& next(std::string_view& input, xseg::Seconds now) = 0;
  // After kIncomplete: how long the input has to be to get further, if that is known.
  size_t wanted() const { return wanted_; }

  // Takes the verdict on the kLogin that was the last call, and gives the reply.
  virtual std::string_view settle_login(bool accepted) = 0;
  virtual ReplyRest encode(bytes::ByteBuffer& out, const Answer& answer) const = 0;
  virtual void encode(bytes::ByteBuffer& out, const ReplyForm& form,
                      const AdminReply& reply) const = 0;

 protected:
  static constexpr Call kIncomplete{};

  explicit Codec(const Rules& rules) : rules_(rules), may_act_(!rules.needs_login) {}

  // Drops what is to be discarded, and says whether what is wanted has come.
  bool has_enough(std::string_view& input) {
    const size_t discarded = std::min(to_discard_, input.size());
    input.remove_prefix(discarded);
    to_discard_ -= discarded;
    if (input.size() < wanted_) return false;
    wanted_ = 0;
    return true;
  }
  const Call& want(size_t bytes) {
    wanted_ = bytes;
    return kIncomplete;
  }
  // Skips a refused value as it comes, without keeping it.
  void discard(size_t bytes) { to_discard_ = bytes; }

  const Rules& rules() const { return rules_; }
  bool may_act() const { return may_act_; }
  void note_login(bool accepted) { may_act_ = accepted; }

 private:
  Rules rules_;
  bool may_act_;
  size_t wanted_ = 0;
  size_t to_discard_ = 0;
};

}  // namespace memcached
