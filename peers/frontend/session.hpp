#pragma once

#include <memory>
#include <optional>

#include "peers/frontend/accounts/login.hpp"
#include "peers/frontend/admin/step.hpp"
#include "peers/frontend/connection_snapshot.hpp"
#include "peers/frontend/counters.hpp"
#include "peers/frontend/get_queue.hpp"
#include "peers/frontend/protocol/codec.hpp"
#include "peers/frontend/request_window.hpp"
#include "xseg/direct/reader.hpp"
#include "xseg/room_offer.hpp"

namespace frontend {

// One client's use of the memcached protocol, without the I/O. The session parses input with a
// Codec, passes requests to a RequestWindow, which keeps them in order, and encodes their results.
// A get is read directly instead, once all earlier requests are answered and before any later one
// is submitted. The session also runs logins and admin commands, and keeps memcached's command
// counters.
class Session {
 public:
  // What a session needs from the rest of the frontend.
  class Host {
   public:
    virtual xseg::KeyHash hash(std::string_view key) = 0;
    // False if there is no free slot or buffer for now. It has to call Session::attach_rights
    // first.
    virtual bool submit(xseg::Submission& submission) = 0;
    // See xseg::DirectReader for these three.
    virtual bool is_intercepted(std::string_view key) = 0;
    virtual xseg::DirectReader::Answers direct_answers(const xseg::Command& command) = 0;
    virtual void prefetch(const xtypes::LookupGroup& group) = 0;
    // See xseg::Endpoint::read_directly.
    virtual xseg::Result read_directly(const xseg::DirectGet& get, size_t room) = 0;
    // Whether the pipeline keeps the order of requests on different keys.
    virtual bool keeps_order() = 0;
    // Whether the remaining slots and buffers are reserved for connections with little in flight.
    virtual bool is_pool_low() = 0;
    // See xseg::Pool::can_spare.
    virtual bool can_spare(size_t room, xseg::BufferClass if_large) = 0;
    // Sends the output, then `value`, then `tail`. What the socket refuses must go into the output.
    virtual void send_through(std::string_view value, std::string_view tail) = 0;
    // The same, with the value of a direct read's result that `is_pinned`.
    virtual void send_pinned(std::string_view tail) = 0;
    // Called after each such result, whether its value was sent or not.
    virtual void unpin() = 0;
    // Whether the window may take a reply of this size now. If not, the session is advanced again
    // when it may. A reply that `is_at_hand` would be sent at once, with no request.
    virtual bool may_hold_reply(size_t bytes, bool is_at_hand) = 0;
    // Called for each answer that is encoded, and for each kReply and kClose.
    virtual void observe(const Answer& answer) = 0;
    virtual void observe(const Action& action, const Codec& codec) = 0;
    // It must outlive the session.
    virtual const Accounts& accounts() = 0;
    // Starts an admin command, and returns its first step.
    virtual AdminStep run_admin(std::string_view command) = 0;

   protected:
    ~Host() = default;
  };
  using Window = RequestWindow<Host, ReplyFormat>;

  // `host`, `options` and `memory` must outlive the session.
  Session(Host& host, xseg::Counters counters, const CodecOptions& options, size_t window_size,
          std::pmr::memory_resource& memory)
      : host_(host),
        counters_(counters),
        options_(options),
        gets_(memory),
        window_(host, window_size, options.largest_value, memory) {}

  // Starts as many commands as it may, and removes them from `input`. It never returns kNothing.
  // The input's bytes must not move or change while `is_mid_command`, which is false after kInput.
  Needs advance(std::string_view& input, xseg::Seconds now);
  // Takes the pipeline's reply to a request that this session submitted.
  void on_reply(uint32_t tag, std::string_view key, const xseg::Result& result);
  // Applies the login's rights to a request that is about to be submitted.
  void attach_rights(xseg::Submission& submission) {
    if (is_restricted_) login_->attach_rights(submission);
  }
  // Whether the accounts were reloaded, so that `advance` has to check the login again.
  bool has_outdated_login() const { return login_ && login_->is_outdated(); }
  // Checks the login in place of `advance`, for a connection that only watches. After a true
  // result, the caller has to end the connection.
  bool has_lost_right_to_watch();

  // The window also holds the output.
  Window& window() { return window_; }
  // The length that the input has to reach for the next command, or zero if that is not known.
  size_t wanted_input() const { return codec_ ? codec_->wanted() : 0; }
  // The memory that holds replies, or that is promised to those in flight.
  size_t reply_bytes() const {
    return window_.reply_bytes() + (admin_ && admin_->in_flight ? admin_->room.bytes : 0);
  }
  // The rest of the session's memory.
  size_t other_bytes() const { return window_.other_bytes() + gets_.bytes(); }
  // Frees the buffers that are empty.
  void release_buffers() {
    gets_.release_buffer();
    window_.release_buffers();
  }
  bool awaits_reply() const { return window_.in_flight() != 0 || (admin_ && admin_->in_flight); }
  // Whether a command has been parsed, but some of its requests have yet to start.
  bool is_mid_command() const {
    return (next_ != nullptr && next_->kind != Action::Kind::kIncomplete) || !gets_.empty() ||
           (codec_ && codec_->is_mid_command());
  }

  // A paused session finishes the commands that it has begun, but begins none that starts within
  // the last `late_bytes` of its input.
  void pause(size_t late_bytes = SIZE_MAX) { late_bytes_ = late_bytes; }
  void unpause() { late_bytes_.reset(); }
  bool is_paused() const { return late_bytes_.has_value(); }
  // Whether no command is under way. There may still be output to send.
  bool is_idle() const { return window_.empty() && !admin_ && !is_mid_command(); }
  // The state of an idle session. The caller has to fill in `input` and `last_active`.
  ConnectionSnapshot snapshot();
  // Continues from a snapshot. Call it before any `advance`.
  void resume(const ConnectionSnapshot& snapshot);

 private:
  // An admin command that has more steps. While there is one, the window is empty.
  struct RunningAdmin {
    ReplyFormat format;
    AdminStep step;
    xseg::RoomOffer room;
    bool in_flight = false;  // Whether the step's query has been submitted.
  };

  const Action* admit(const Action& action);
  bool should_read_directly(const Action& action);
  void queue_gets(std::string_view& input);
  Needs read_queued_gets();
  xseg::Result read_large(const xseg::DirectGet& get, size_t room);
  Needs start_queued_get();
  auto encoder();
  Needs start(const Action& action);
  ReplyRest encode(bytes::ByteBuffer& out, const Answer& answer);
  void count(const Answer& answer);
  void log_in(const xseg::Command& login);
  void renew_login();
  Needs refuse(const Action& refusal);
  const xseg::Result* explain_denial(const xseg::Result* result);
  void start_admin(const Action& action);
  void take_admin_step(ReplyFormat format, AdminStep step);
  Needs continue_admin();
  void on_admin_reply(xseg::Result result);

  Host& host_;
  xseg::Counters counters_;
  const CodecOptions& options_;
  xseg::Seconds now_ = 0;
  bool is_closing_ = false;
  bool is_restricted_ = false;  // Whether there is a login that lacks some right.
  std::unique_ptr<Login> login_;
  std::unique_ptr<Codec> codec_;  // Null until the dialect is known.
  const Action* next_ = nullptr;  // An action that is parsed, and waits to start.
  std::optional<size_t> late_bytes_;
  std::unique_ptr<RunningAdmin> admin_;
  GetQueue gets_;  // They come after all that is in the window, and before `next_`.
  Window window_;
};

}  // namespace frontend
