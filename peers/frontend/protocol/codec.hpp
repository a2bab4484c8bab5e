#pragma once

#include <memory>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/common/net/listener_options.hpp"
#include "peers/frontend/protocol/action.hpp"

namespace frontend {

// The server's settings that affect how commands are parsed.
struct CodecOptions {
  static constexpr size_t kLongestLogin = 16384;

  size_t largest_value;
  // For a connection that has no dialect yet. With kNegotiating, its first byte chooses one.
  net::Dialect dialect = net::Dialect::kNegotiating;
  bool needs_login = false;
  bool allows_flush = true;
};

// All that a codec remembers from one command to the next. A hand-over passes it on.
struct CodecState {
  bool operator==(const CodecState&) const = default;

  net::Dialect dialect = net::Dialect::kNegotiating;  // kAscii or kBinary, once it is chosen.
  bool is_logged_in = false;
  uint64_t to_discard = 0;  // The bytes of a refused value that have yet to arrive.
};

// Parses one connection's input, however it is split, into Actions, and encodes results as replies.
// It does no I/O. There is one subclass for each dialect.
class Codec {
 public:
  // Makes the codec for a connection whose input starts with this byte.
  static std::unique_ptr<Codec> make(const CodecOptions& options, char first_byte);
  // Makes a codec that continues from `state`, whose dialect must be kAscii or kBinary.
  static std::unique_ptr<Codec> resume(const CodecOptions& options, const CodecState& state);

  Codec(const CodecOptions& options, const CodecState& state) : options_(options), state_(state) {}
  Codec(const Codec&) = delete;
  Codec& operator=(const Codec&) = delete;
  virtual ~Codec() = default;

  // Parses the next action, and removes its bytes from the front of `input`. Pass the remaining
  // bytes again, followed by any new ones. The action is valid until the next call. It points into
  // the removed bytes, which must not move or change while an action is in use or the codec
  // `is_mid_command`. Do not call this after a kClose.
  virtual const Action& next(std::string_view& input, xseg::Seconds now) = 0;
  // After kIncomplete: the length that the input has to reach, or zero if that is not known.
  size_t wanted() const { return wanted_; }
  // Whether the current command has more actions to come. If not, another codec can continue from
  // `state` and the remaining input.
  virtual bool is_mid_command() const { return false; }
  const CodecState& state() const { return state_; }
  // The line or the header of the last action's command, valid as long as the action. It is empty
  // before a login, since it might then be a password.
  std::string_view last_command() const { return is_authorized() ? last_command_ : ""; }

  // After a kLogin action: records whether the login was accepted, and returns the reply.
  virtual std::string_view finish_login(bool accepted) = 0;
  // Appends the start of the reply to `out`, and returns the rest.
  virtual ReplyRest encode(bytes::ByteBuffer& out, const Answer& answer) const = 0;
  // Appends the reply to an admin command to `out`.
  virtual void encode(bytes::ByteBuffer& out, const ReplyFormat& format,
                      const AdminReply& reply) const = 0;

 protected:
  static constexpr Action kIncomplete{};

  // Skips the bytes that `discard` asked for. True if `input` then has the length given to `want`.
  bool has_enough(std::string_view& input) {
    const size_t discarded = std::min<size_t>(state_.to_discard, input.size());
    input.remove_prefix(discarded);
    state_.to_discard -= discarded;
    if (input.size() < wanted_) return false;
    wanted_ = 0;
    return true;
  }
  const Action& want(size_t bytes) {
    wanted_ = bytes;
    return kIncomplete;
  }
  // Skips a refused value as it arrives, without buffering it.
  void discard(size_t bytes) { state_.to_discard = bytes; }
  void set_last_command(std::string_view bytes) { last_command_ = bytes; }

  const CodecOptions& options() const { return options_; }
  bool is_authorized() const { return !options_.needs_login || state_.is_logged_in; }
  void set_logged_in(bool is_logged_in) { state_.is_logged_in = is_logged_in; }

 private:
  CodecOptions options_;
  CodecState state_;
  size_t wanted_ = 0;
  std::string_view last_command_;
};

}  // namespace frontend
