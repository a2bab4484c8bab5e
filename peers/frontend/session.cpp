#include "peers/frontend/session.hpp"

namespace frontend {
namespace {

using memcached::Call;
using xseg::Op;
using xseg::Status;

// From this size, a system call of its own costs a value less than a copy does.
constexpr size_t kSendThroughBytes = size_t{32} << 10;

// For the answer to an admin command's query. Every frontend's pool has room for the second.
constexpr size_t kUsualQueryRoom = size_t{64} << 10;
constexpr size_t kMostQueryRoom = size_t{512} << 10;

// Rule 3.
bool may_repeat(const xseg::Result& result) {
  return (result.status == Status::kOk || result.status == Status::kNotFound) &&
         !result.has(xseg::kIsFinal);
}

}  // namespace

[[gnu::flatten]] Session::Needs Session::advance(std::string_view& input, xseg::Seconds now) {
  now_ = now;
  if (!codec_ && input.empty()) return Needs::kInput;
  if (!codec_) codec_ = memcached::Codec::make(rules_, input.front());
  if (2 * head_ > window_.size()) slide_window();
  if (const Needs needs = ask_again(); needs != Needs::kNothing) return needs;
  while (!over_) {
    if (errand_) {
      if (const Needs needs = go_on_with_errand(); needs != Needs::kNothing) return needs;
      continue;
    }
    if (late_bytes_ && input.size() <= *late_bytes_ && !is_mid_command()) return Needs::kProgress;
    const bool is_alone = !window_.empty() && !has_key(window_.front().op);  // Rule 4.
    const bool is_full = pending() == window_size_ || load() >= kBudget;
    if (is_alone || is_full) return Needs::kProgress;
    if (next_call_ == nullptr) next_call_ = &codec_->next(input, now);
    if (const Needs needs = start(*next_call_); needs != Needs::kNothing) {
      if (needs == Needs::kInput) next_call_ = nullptr;
      starts_batch_ |= needs == Needs::kInput;
      return needs;
    }
    if (next_call_->form.too_large) counters_.add(Counter("store_too_large"));
    next_call_ = nullptr;
  }
  return Needs::kEnd;
}

void Session::on_reply(uint32_t tag, std::string_view key, const xseg::Result& result) {
  --in_flight_;
  if (errand_) return on_errand_reply(result);
  const size_t index = tag - first_tag_;
  Entry& entry = window_[index];
  offered_ -= entry.room;
  if (returns_value(entry.op)) {
    const bool needs_room = result.status == Status::kNeedsRoom;
    const size_t size = needs_room ? result.number : result.value.size();
    if (needs_room && size > rules_.largest_value) {  // It might never fit the pool.
      return on_answer(index, key, {.status = Status::kTooLarge});
    }
    room_.saw(size);
    if (needs_room ||
        (asked_again_ && may_repeat(result) && has_unanswered_read(entry.hash, index))) {
      entry.ticket = result.ticket;
      return plan_to_ask_again(entry, key, size, needs_room);
    }
  }
  on_answer(index, key, result);
}

void Session::on_answer(size_t index, std::string_view key, const xseg::Result& result) {
  const Entry& entry = window_[index];
  if (entry.form.inspects) {
    counters_.add(Counter("cmd_meta"));
  } else if (!entry.form.too_large && (returns_value(entry.op) || !result.has(xseg::kCreated))) {
    // To memcached, an `mg` is a touch only if it hits.
    const bool is_get = result.status != Status::kOk && entry.form.is_meta_get();
    count_outcome(counters_, is_get ? Op::kGet : entry.op, result.status);
    host_.observe(entry.op, key, result.status);
  }
  answer(index, key, result);
}

void Session::release_buffers() {
  if (output_.empty()) output_.trim();
  if (!window_.empty() || window_.capacity() == 0) return;
  held_.trim();
  early_.trim();
  usual_window_ = window_.capacity();
  window_ = std::pmr::vector<Entry>(window_.get_allocator());
}

Bookmark Session::bookmark() const {
  assert(is_at_rest());
  return {.standing = codec_ ? codec_->standing() : memcached::Standing{},
          .is_over = over_,
          .output = std::string(output_.view())};
}

void Session::resume(const Bookmark& bookmark) {
  if (bookmark.standing.protocol != memcached::Protocol::kEither) {
    codec_ = memcached::Codec::resume(rules_, bookmark.standing);
  }
  over_ = bookmark.is_over;
  output_.append(bookmark.output);
  urgency_ = Urgency::kNow;
}

Session::Entry& Session::add_entry() {
  if (window_.empty()) window_.reserve(usual_window_);
  Entry& entry = window_.emplace_back();
  entry.starts_batch = std::exchange(starts_batch_, false);
  return entry;
}

// Drops the entries before the head, and all that was kept for them.
[[gnu::noinline]] void Session::slide_window() {
  window_.erase(window_.begin(), window_.begin() + static_cast<ptrdiff_t>(head_));
  first_tag_ += static_cast<uint32_t>(std::exchange(head_, 0));
  read_hashes_.reset();
  asked_again_ = false;
  for (Entry& entry : window_) {
    if (returns_value(entry.op)) read_hashes_[filter_bit(entry.hash)] = true;
    asked_again_ |= entry.was_asked_again;
    for (Held* const held : {&entry.text, &entry.reply}) {
      const std::string_view bytes = view(*held);
      held->at = static_cast<uint32_t>(early_.size());
      early_.append(bytes);
    }
  }
  held_.clear();
  held_.append(early_.view());
  early_.clear();
}

[[gnu::noinline]] Session::Held Session::hold(std::string_view bytes) {
  const Held held{static_cast<uint32_t>(held_.size()), static_cast<uint32_t>(bytes.size())};
  held_.append(bytes);
  return held;
}

Session::Needs Session::start(const Call& call) {
  switch (call.kind) {
    case Call::Kind::kIncomplete:
      return Needs::kInput;
    case Call::Kind::kRequest:
      return start_request(call);
    case Call::Kind::kAdmin:
      if (!window_.empty()) return Needs::kProgress;  // Rule 4.
      errand_ = host_.errand_for(call.text);
      errand_form_ = call.form;
      take_errand_step(nullptr);
      break;
    case Call::Kind::kLogin:
      log_in(call.command);
      break;
    case Call::Kind::kClose:
      over_ = true;
      [[fallthrough]];
    case Call::Kind::kReply:
      start_reply(call.text);
      break;
  }
  return Needs::kNothing;
}

Session::Needs Session::start_request(const Call& call) {
  if (skipping_) {  // Each further key might wait out a timeout of its own.
    if (!window_.empty()) return Needs::kProgress;
    skipping_ = !call.form.ends_command;
    return Needs::kNothing;
  }
  const xseg::Command& command = call.command;
  if (!has_key(command.op) && !window_.empty()) return Needs::kProgress;  // Rule 4.
  const xseg::KeyHash hash = host_.hash(command.key);
  const size_t bit = filter_bit(hash);
  const bool is_plain_get = command.op == Op::kGet && command.options == 0;
  if (!is_plain_get && read_hashes_[bit] && has_unanswered_read(hash, window_.size())) {
    return Needs::kProgress;  // Rule 2.
  }
  if (must_yield_pool()) return Needs::kProgress;  // Rule 6.
  const bool reads = returns_value(command.op);
  Entry& entry = add_entry();
  entry.hash = hash;
  entry.room = static_cast<uint32_t>(reads && !command.has(xseg::kNoValue) ? room_.bytes()
                                                                           : command.value.size());
  entry.expiry = command.expiry;
  entry.create_expiry = command.create_expiry;
  entry.refresh_before = command.refresh_before;
  entry.options = command.options;
  entry.new_cas = command.new_cas;
  entry.op = command.op;
  if (!submit(window_.size() - 1, command)) {
    starts_batch_ = entry.starts_batch;
    window_.pop_back();
    return Needs::kPool;
  }
  entry.form = call.form;
  if (!call.text.empty()) entry.text = hold(call.text);
  if (reads) read_hashes_[bit] = true;
  return Needs::kNothing;
}

[[gnu::noinline]] void Session::start_reply(std::string_view text) {
  if (window_.empty()) {
    output_.append(text);
    urgency_ = std::max(urgency_, Urgency::kSoon);
  } else {
    add_entry().reply = hold(text);
  }
}

[[gnu::noinline]] void Session::log_in(const xseg::Command& login) {
  const bool accepted = host_.accepts_login(login.key, login.value);
  counters_.add(Counter("auth_cmds"));
  if (!accepted) counters_.add(Counter("auth_errors"));
  start_reply(codec_->settle_login(accepted));
}

[[gnu::noinline]] void Session::on_errand_reply(xseg::Result result) {
  if (!errand_room_.retry_after(result, kMostQueryRoom)) take_errand_step(&result);
}

[[gnu::noinline]] void Session::take_errand_step(const xseg::Result* answer) {
  ErrandStep step = errand_(answer);
  codec_->encode(output_, errand_form_, step.reply);
  urgency_ = Urgency::kNow;
  errand_query_ = step.query ? std::make_unique<Query>(*step.query) : nullptr;
  errand_room_ = {kUsualQueryRoom};
  over_ |= step.closes;
  if (!errand_query_ && !step.reply.is_partial) errand_ = nullptr;
}

// A long errand goes only as fast as its client reads.
[[gnu::noinline]] Session::Needs Session::go_on_with_errand() {
  if (in_flight_ != 0 || output_.size() >= kBudget / 4) return Needs::kProgress;
  if (!errand_query_) {
    take_errand_step(nullptr);
    return Needs::kNothing;
  }
  const xseg::Command command{.op = errand_query_->op, .key = errand_query_->topic};
  const auto payload = xseg::Payload::of(errand_query_->payload);
  xseg::Submission submission{.command = command, .room = errand_room_.bytes, .payload = &payload};
  if (!host_.submit(submission)) return Needs::kPool;
  ++in_flight_;
  return Needs::kProgress;
}

// A value that has outgrown its room twice is growing, and would outgrow an exact fit for ever.
[[gnu::noinline]] void Session::plan_to_ask_again(Entry& entry, std::string_view key, size_t size,
                                                  bool needs_room) {
  entry.room =
      static_cast<uint32_t>(entry.lacked_room ? std::min(2 * size, rules_.largest_value) : size);
  entry.lacked_room |= needs_room;
  entry.state = State::kAskAgain;
  entry.reply = hold(key);
  entry.was_asked_again = asked_again_ = true;
  ++to_ask_again_;
  counters_.add(Counter("second_trips"));
}

// Oldest first. The head may pass the budget once the output is low, so that something always
// moves.
Session::Needs Session::ask_again() {
  for (size_t i = head_; to_ask_again_ != 0; ++i) {
    const Entry& entry = window_[i];
    if (entry.state != State::kAskAgain) continue;
    const bool is_due = i == head_ && output_.size() < kBudget / 4;
    if (!is_due && load() + entry.room > kBudget) return Needs::kProgress;
    if (i != head_ && must_yield_pool()) return Needs::kProgress;
    const xseg::Command read{.op = entry.op,
                             .key = view(entry.reply),
                             .expiry = entry.expiry,
                             .options = entry.options,
                             .create_expiry = entry.create_expiry,
                             .refresh_before = entry.refresh_before,
                             .new_cas = entry.new_cas};
    if (!submit(i, read)) return Needs::kPool;
    --to_ask_again_;
  }
  return Needs::kNothing;
}

bool Session::submit(size_t index, const xseg::Command& command) {
  Entry& entry = window_[index];
  xseg::Submission submission{.command = command,
                              .hash = entry.hash,
                              .room = entry.room,
                              .tag = first_tag_ + static_cast<uint32_t>(index),
                              .ticket = entry.ticket};
  if (!host_.submit(submission)) return false;
  entry.state = State::kInFlight;
  ++in_flight_;
  offered_ += entry.room;
  return true;
}

[[gnu::noinline]] bool Session::has_unanswered_read(xseg::KeyHash hash, size_t before) const {
  for (size_t i = head_; i < before; ++i) {
    const Entry& entry = window_[i];
    if (entry.hash == hash && entry.state != State::kAnswered && returns_value(entry.op))
      return true;
  }
  return false;
}

void Session::answer(size_t index, std::string_view key, const xseg::Result& result) {
  Entry& entry = window_[index];
  const bool is_direct = index == head_ && !skipping_;
  // Not straight into `held_`, which may move while the codec reads the call's text from it.
  const memcached::ReplyRest rest = codec_->encode(
      is_direct ? output_ : early_, {entry.form, entry.op, key, view(entry.text), result, now_});
  entry.reply = {};
  if (!is_direct) {
    entry.reply = hold(early_.view());
    entry.reply.size += hold(rest.value).size;
    entry.reply.size += hold(rest.tail).size;
    early_.clear();
  } else if (rest.value.size() >= kSendThroughBytes) {
    host_.send_through(rest.value, rest.tail);
  } else {
    output_.append(rest.value);
    output_.append(rest.tail);
  }
  entry.state = State::kAnswered;
  entry.aborts_command = rest.aborts_command;
  while (head_ < window_.size() && window_[head_].state == State::kAnswered) pass_head();
}

void Session::pass_head() {
  const Entry& entry = window_[head_];
  if (entry.reply.size != 0 && !skipping_) output_.append(view(entry.reply));
  if (entry.form.ends_command || entry.aborts_command)
    urgency_ = std::max(urgency_, Urgency::kSoon);
  skipping_ = (skipping_ || entry.aborts_command) && !entry.form.ends_command;
  if (++head_ < window_.size()) {
    if (window_[head_].starts_batch) urgency_ = Urgency::kNow;
    return;
  }
  if (starts_batch_) urgency_ = Urgency::kNow;
  window_.clear();
  head_ = 0;
  held_.clear();
  read_hashes_.reset();
  asked_again_ = false;
}

}  // namespace frontend
