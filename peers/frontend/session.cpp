#include "peers/frontend/session.hpp"

namespace frontend {
namespace {

// The room that is offered for the answer to an admin command's query: at first, and at most. Every
// frontend's pool can hold the larger size.
constexpr size_t kFirstQueryRoom = size_t{64} << 10;
constexpr size_t kMaxQueryRoom = size_t{512} << 10;

}  // namespace

// Returns the function with which the window counts and encodes a result.
auto Session::encoder() {
  return [this](bytes::ByteBuffer& out, const ReplyFormat& format, xseg::Op op,
                std::string_view key, std::string_view text, const xseg::Result& result) {
    count({format, op, key, text, result, now_});
    return codec_->encode(out, {format, op, key, text, result, now_});
  };
}

// This function and Frontend::on_reply are the path of every request, so all that they call is
// inlined into them. The functions marked noinline are the rare cases, which are kept out.
[[gnu::flatten]] Needs Session::advance(std::string_view& input, xseg::Seconds now) {
  now_ = now;
  if (!codec_ && input.empty()) return Needs::kInput;
  if (!codec_) codec_ = Codec::make(options_, input.front());
  for (Needs needs = Needs::kNothing;;) {
    if (window_.can_read_directly() && window_.read_directly(encoder()) != Needs::kNothing)
      return Needs::kProgress;
    if (const Needs more = window_.submit_retries(); more != Needs::kNothing) return more;
    if (needs == Needs::kInput) return needs;
    needs = start_commands(input);
    if (!window_.can_read_directly()) return needs;
  }
}

Needs Session::start_commands(std::string_view& input) {
  while (!is_closing_) {
    if (admin_) [[unlikely]] {
      if (const Needs needs = continue_admin(); needs != Needs::kNothing) return needs;
      continue;
    }
    if (late_bytes_ && input.size() <= *late_bytes_ && !is_mid_command()) return Needs::kProgress;
    if (window_.is_full()) return Needs::kProgress;
    if (next_ == nullptr) next_ = &codec_->next(input, now_);
    if (const Needs needs = start(*next_); needs != Needs::kNothing) return needs;
    if (next_->format.too_large) counters_.add(Counter("store_too_large"));
    next_ = nullptr;
  }
  return Needs::kEnd;
}

Needs Session::start(const Action& action) {
  switch (action.kind) {
    case Action::Kind::kIncomplete:
      next_ = nullptr;
      window_.end_batch();
      return Needs::kInput;
      [[likely]] case Action::Kind::kRequest
          : return window_.start(action.command, action.format, action.text);
    case Action::Kind::kAdmin:
      if (!window_.empty())
        return Needs::kProgress;  // It runs alone, like any command with no key.
      start_admin(action);
      break;
    case Action::Kind::kLogin:
      log_in(action.command);
      break;
    case Action::Kind::kClose:
      is_closing_ = true;
      [[fallthrough]];
    case Action::Kind::kReply:
      window_.add_reply(action.text);
      break;
  }
  return Needs::kNothing;
}

void Session::on_reply(uint32_t tag, std::string_view key, const xseg::Result& result) {
  if (admin_) return on_admin_reply(result);
  if (!window_.on_reply(tag, key, result, encoder())) counters_.add(Counter("second_trips"));
}

// Counts an answered request as memcached would.
void Session::count(const Answer& answer) {
  const auto& [format, op, key, text, result, now] = answer;
  if (format.is_counted) return;
  if (format.is_debug) return counters_.add(Counter("cmd_meta"));
  if (format.too_large || (!returns_value(op) && result.has(xseg::kCreated))) return;
  // An `mg` with T counts as a touch only if it hits.
  const bool is_get = result.status != xseg::Status::kOk && format.verb == 'g';
  count_outcome(counters_, is_get ? xseg::Op::kGet : op, result.status);
  host_.observe(op, key, result.status);
}

ConnectionSnapshot Session::snapshot() {
  assert(is_idle());
  return {.codec = codec_ ? codec_->state() : CodecState{},
          .is_closing = is_closing_,
          .output = std::string(window_.output().view())};
}

void Session::resume(const ConnectionSnapshot& snapshot) {
  if (snapshot.codec.dialect != net::Dialect::kNegotiating)
    codec_ = Codec::resume(options_, snapshot.codec);
  is_closing_ = snapshot.is_closing;
  window_.output().append(snapshot.output);
  window_.expedite_output();
}

[[gnu::noinline]] void Session::log_in(const xseg::Command& login) {
  const bool accepted = host_.accepts_login(login.key, login.value);
  counters_.add(Counter("auth_cmds"));
  if (!accepted) counters_.add(Counter("auth_errors"));
  window_.add_reply(codec_->finish_login(accepted));
}

[[gnu::noinline]] void Session::start_admin(const Action& action) {
  take_admin_step(action.format, host_.run_admin(action.text));
}

void Session::take_admin_step(ReplyFormat format, AdminStep step) {
  codec_->encode(window_.output(), format, std::exchange(step.reply, {}));
  window_.expedite_output();
  is_closing_ |= step.closes;
  admin_.reset();
  if (step.next)
    admin_ =
        std::make_unique<RunningAdmin>(RunningAdmin{format, std::move(step), {kFirstQueryRoom}});
}

// A long admin command proceeds only as fast as its client reads.
[[gnu::noinline]] Needs Session::continue_admin() {
  if (admin_->in_flight || !window_.is_output_low()) return Needs::kProgress;
  const std::optional<Query>& query = admin_->step.query;
  // A step with no query makes a page of about this size too.
  if (!host_.may_hold_reply(admin_->room.bytes, false)) return Needs::kProgress;
  if (!query) {
    take_admin_step(admin_->format, admin_->step.next({}));
    return Needs::kNothing;
  }
  const xseg::Command command{.op = query->op, .key = query->topic};
  const auto payload = xseg::Payload::of(query->payload);
  xseg::Submission submission{.command = command, .room = admin_->room.bytes, .payload = &payload};
  admin_->in_flight = host_.submit(submission);
  return admin_->in_flight ? Needs::kProgress : Needs::kPool;
}

[[gnu::noinline]] void Session::on_admin_reply(xseg::Result result) {
  admin_->in_flight = false;
  if (!admin_->room.retry_after(result, kMaxQueryRoom))
    take_admin_step(admin_->format, admin_->step.next(result));
}

}  // namespace frontend
