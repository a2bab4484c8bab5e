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
    return encode(out, {format, op, key, text, result, now_});
  };
}

// This function and Frontend::on_reply are the path of every request, so all that they call is
// inlined into them. The functions marked noinline are the rare cases, which are kept out.
[[gnu::flatten]] Needs Session::advance(std::string_view& input, xseg::Seconds now) {
  now_ = now;
  if (!codec_ && input.empty()) return Needs::kInput;
  if (!codec_) codec_ = Codec::make(options_, input.front());
  if (const Needs needs = window_.submit_retries(); needs != Needs::kNothing) return needs;
  if (has_outdated_login()) [[unlikely]] {
    if (awaits_reply()) return Needs::kProgress;
    renew_login();
  }
  while (!is_closing_) {
    if (admin_) [[unlikely]] {
      if (const Needs needs = continue_admin(); needs != Needs::kNothing) return needs;
      continue;
    }
    if (const Needs needs = read_queued_gets(); needs != Needs::kNothing) return needs;
    if (late_bytes_ && input.size() <= *late_bytes_ && !is_mid_command()) return Needs::kProgress;
    if (window_.is_full()) return Needs::kProgress;
    if (next_ == nullptr) next_ = admit(codec_->next(input, now_));
    if (should_read_directly(*next_)) {
      if (!window_.empty() && host_.keeps_order()) return Needs::kProgress;
      queue_gets(input);
      continue;
    }
    if (const Needs needs = start(*next_); needs != Needs::kNothing) return needs;
    if (next_->format.too_large) counters_.add(Counter("store_too_large"));
    next_ = nullptr;
  }
  return Needs::kEnd;
}

// Every command comes through here, so none escapes the login's rights.
const Action* Session::admit(const Action& action) {
  const Action* const refusal = is_restricted_ ? login_->refusal_for(action) : nullptr;
  return refusal != nullptr ? refusal : &action;
}

// In front of a store, gets do not wait for the slow requests before them.
bool Session::should_read_directly(const Action& action) {
  using Answers = xseg::DirectReader::Answers;
  if (action.kind != Action::Kind::kRequest || window_.is_skipping()) return false;
  const Answers answers = host_.direct_answers(action.command);
  return answers == Answers::kHitsAndMisses || (answers == Answers::kHits && window_.empty());
}

// Queues `next_`, and the gets that follow it.
void Session::queue_gets(std::string_view& input) {
  gets_.reserve_for(window_.allowance());
  do {
    gets_.push(*next_, host_.hash(next_->command.key));
    const bool is_last = gets_.is_full() || next_->has_decoded_key || is_paused();
    next_ = is_last ? nullptr : admit(codec_->next(input, now_));
  } while (next_ != nullptr && should_read_directly(*next_));
  host_.prefetch(gets_.group());
}

Needs Session::read_queued_gets() {
  using xseg::Status;
  for (; !gets_.empty(); gets_.pop()) {
    if (gets_.needs_requests() || !window_.empty() || window_.is_skipping()) {
      if (const Needs needs = start_queued_get(); needs != Needs::kNothing) return needs;
      continue;
    }
    if (window_.output().size() >= window_.allowance()) return Needs::kProgress;
    const auto& [get, text, format] = gets_.front();
    xseg::Result result =
        host_.read_directly(get, std::min(window_.allowance(), options_.largest_value));
    if (result.status == Status::kNeedsRoom && result.number <= options_.largest_value)
        [[unlikely]] {
      if (!window_.is_output_low() || !host_.may_hold_reply(result.number, true))
        return Needs::kProgress;
      result = read_large(get, result.number);
    }
    if (result.status == Status::kPending || result.status == Status::kNeedsRoom) {
      if (host_.keeps_order()) gets_.fall_back_to_requests();
      if (const Needs needs = window_.start(get.command(), format, text); needs != Needs::kNothing)
        return needs;
      continue;
    }
    window_.finish_reply(
        encode(window_.output(), {format, xseg::Op::kGet, get.key, text, result, now_}),
        format.ends_command);
    if (result.is_pinned) host_.unpin();
  }
  return Needs::kNothing;
}

// Keeps a second copy of the whole read out of `advance`.
[[gnu::noinline]] xseg::Result Session::read_large(const xseg::DirectGet& get, size_t room) {
  return host_.read_directly(get, room);
}

// Where only each key's order is kept, a get may be read before the earlier requests are answered.
[[gnu::noinline]] Needs Session::start_queued_get() {
  constexpr size_t kLargestEarlyValue = size_t{16} << 10;
  if (window_.is_full()) return Needs::kProgress;
  const auto& [get, text, format] = gets_.front();
  if (!gets_.needs_requests() && !host_.keeps_order() && window_.may_answer_early(get.hash)) {
    const xseg::Result result = host_.read_directly(get, kLargestEarlyValue);
    if (result.status == xseg::Status::kOk || result.status == xseg::Status::kNotFound) {
      window_.add_answer(format, text, get.key, result, encoder());
      return Needs::kNothing;
    }
  }
  return window_.start(get.command(), format, text);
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
      if (!window_.empty()) return Needs::kProgress;  // Retries need the rights of their own login.
      log_in(action.command);
      break;
    case Action::Kind::kRefusal:
      return refuse(action);
    case Action::Kind::kClose:
      is_closing_ = true;
      [[fallthrough]];
    case Action::Kind::kReply:
      host_.observe(action, *codec_);
      window_.add_reply(action.text);
      break;
  }
  return Needs::kNothing;
}

void Session::on_reply(uint32_t tag, std::string_view key, const xseg::Result& result) {
  if (admin_) return on_admin_reply(result);
  const bool is_denied = result.status == xseg::Status::kDenied;
  if (!window_.on_reply(tag, key, is_denied ? *explain_denial(&result) : result, encoder()))
    counters_.add(Counter("second_trips"));
}

ReplyRest Session::encode(bytes::ByteBuffer& out, const Answer& answer) {
  count(answer);
  return codec_->encode(out, answer);
}

// Counts an answered request as memcached would.
void Session::count(const Answer& answer) {
  const auto& [format, op, key, text, result, now] = answer;
  host_.observe(answer);
  if (format.is_counted) return;
  if (format.is_debug) return counters_.add(Counter("cmd_meta"));
  if (!answer.is_in_stats()) return;
  // An `mg` with T counts as a touch only if it hits.
  const bool is_get = result.status != xseg::Status::kOk && format.verb == 'g';
  count_outcome(counters_, is_get ? xseg::Op::kGet : op, result.status);
}

ConnectionSnapshot Session::snapshot() {
  assert(is_idle());
  return {.codec = codec_ ? codec_->state() : CodecState{},
          .is_closing = is_closing_,
          .output = std::string(window_.output().view()),
          .identity = login_ ? login_->identity() : Identity()};
}

void Session::resume(const ConnectionSnapshot& snapshot) {
  if (snapshot.codec.dialect != net::Dialect::kNegotiating)
    codec_ = Codec::resume(options_, snapshot.codec);
  if (snapshot.codec.is_logged_in && options_.needs_login)
    login_ = std::make_unique<Login>(host_.accounts(), snapshot.identity);
  is_closing_ = snapshot.is_closing;
  window_.output().append(snapshot.output);
  window_.expedite_output();
}

[[gnu::noinline]] void Session::log_in(const xseg::Command& login) {
  login_ = Login::attempt(host_.accounts(), login.key, login.value);
  const bool accepted = login_ != nullptr;
  is_restricted_ = accepted && login_->is_restricted();
  counters_.add(Counter("auth_cmds"));
  if (!accepted) counters_.add(Counter("auth_errors"));
  window_.add_reply(codec_->finish_login(accepted));
}

// Takes the account's new rights, or ends the connection. No request may be in flight.
[[gnu::noinline]] void Session::renew_login() {
  if (!login_->renew() || (admin_ && !login_->may_continue_admin())) {
    if (!std::exchange(is_closing_, true)) counters_.add(Counter("auth_kicks"));
    admin_.reset();
    return;
  }
  is_restricted_ = login_->is_restricted();
  if (next_ != nullptr) next_ = admit(*next_);
}

bool Session::has_lost_right_to_watch() {
  if (!has_outdated_login() || (login_->renew() && login_->may_run(class_of_admin("watch"))))
    return false;
  counters_.add(Counter("auth_kicks"));
  return true;
}

// It waits for the earlier replies, so that the later keys of its command never start.
[[gnu::noinline]] Needs Session::refuse(const Action& refusal) {
  if (!window_.empty()) return Needs::kProgress;
  if (window_.is_skipping()) return window_.start(refusal.command, refusal.format, {});
  counters_.add(Counter("access_denied"));
  window_.add_answer(refusal.format, {}, {}, {xseg::Status::kDenied, refusal.text}, encoder());
  return Needs::kNothing;
}

// scriptd marks its replies as final. Any other peer has a reason of its own.
[[gnu::noinline]] const xseg::Result* Session::explain_denial(const xseg::Result* result) {
  static constexpr xseg::Result kInScript{xseg::Status::kDenied, kDeniedInScript};
  if (!is_restricted_ || !result->has(xseg::kIsFinal)) return result;
  counters_.add(Counter("access_denied"));
  return &kInScript;
}

[[gnu::noinline]] void Session::start_admin(const Action& action) {
  if (login_) login_->note_admin(action.text);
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
  std::string page;
  if (is_restricted_) login_->hide_keys(*admin_->step.query, result, page);
  if (!admin_->room.retry_after(result, kMaxQueryRoom))
    take_admin_step(admin_->format, admin_->step.next(result));
}

}  // namespace frontend
