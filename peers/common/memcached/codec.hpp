#pragma once

#include <memory>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/common/memcached/call.hpp"

namespace memcached {

// Text covers the meta commands too.
enum class Protocol : uint8_t { kEither, kText, kBinary };

// What a server allows.
struct Rules {
  static constexpr size_t kLongestLogin = 16384;

  size_t largest_value;
  Protocol protocol = Protocol::kEither;
  bool needs_login = false;
  bool allows_flush = true;
};

// All that a codec remembers from one command to the next.
struct Standing {
  bool operator==(const Standing&) const = default;

  Protocol protocol = Protocol::kEither;  // Until the first byte has come.
  bool is_logged_in = false;
  uint64_t to_discard = 0;  // What is left of a refused value.
};

// Turns one connection's bytes, however they are split, into Calls, and results into replies. It
// does no I/O.
class Codec {
 public:
  // The codec for a connection that starts with this byte.
  static std::unique_ptr<Codec> make(const Rules& rules, char first_byte);
  // One that goes on where another stood, in a protocol that was chosen.
  static std::unique_ptr<Codec> resume(const Rules& rules, const Standing& standing);

  Codec(const Codec&) = delete;
  Codec& operator=(const Codec&) = delete;
  virtual ~Codec() = default;

  // Takes the next call off the front of `input`. Pass what is left again, with any new bytes after
  // it. A call lasts until the next. It points into bytes that were taken, which must stay as they
  // are until a call is kIncomplete. Nothing follows a kClose.
  virtual const Call& next(std::string_view& input, xseg::Seconds now) = 0;
  // After kIncomplete: how long the input has to be to get further, if that is known.
  size_t wanted() const { return wanted_; }
  // Whether the last call's command has more calls to give. If not, `standing` and the input that
  // is left are enough to go on with.
  virtual bool is_mid_command() const { return false; }
  const Standing& standing() const { return standing_; }

  // Takes the verdict on the kLogin that was the last call, and gives the reply.
  virtual std::string_view settle_login(bool accepted) = 0;
  virtual ReplyRest encode(bytes::ByteBuffer& out, const Answer& answer) const = 0;
  virtual void encode(bytes::ByteBuffer& out, const ReplyForm& form,
                      const AdminReply& reply) const = 0;

 protected:
  static constexpr Call kIncomplete{};

  Codec(const Rules& rules, Protocol protocol) : rules_(rules), standing_{protocol} {}

  // Drops what is to be discarded, and says whether what is wanted has come.
  bool has_enough(std::string_view& input) {
    const size_t discarded = std::min<size_t>(standing_.to_discard, input.size());
    input.remove_prefix(discarded);
    standing_.to_discard -= discarded;
    if (input.size() < wanted_) return false;
    wanted_ = 0;
    return true;
  }
  const Call& want(size_t bytes) {
    wanted_ = bytes;
    return kIncomplete;
  }
  // Skips a refused value as it comes, without keeping it.
  void discard(size_t bytes) { standing_.to_discard = bytes; }

  const Rules& rules() const { return rules_; }
  bool may_act() const { return !rules_.needs_login || standing_.is_logged_in; }
  void note_login(bool accepted) { standing_.is_logged_in = accepted; }

 private:
  Rules rules_;
  Standing standing_;
  size_t wanted_ = 0;
};

}  // namespace memcached
