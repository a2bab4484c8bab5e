#include "peers/frontend/session.hpp"

#include "peers/common/items/settings.hpp"
#include "xseg/log.hpp"

namespace frontend {
namespace {

using memcached::Call;
using xseg::Op;
using xseg::Status;

// From this size, a system call of its own costs a value less than a copy does.
constexpr size_t kSendThroughBytes = size_t{32} << 10;
constexpr xseg::Command kAskForStats{.op = Op::kControl, .value = items::kStatsTopic};

}  // namespace

Session::Needs Session::advance(std::string_view& input, xseg::Seconds now) {
  if (const Needs needs = ask_again(); needs != Needs::kNothing) return needs;
  while (!over_) {
    const bool is_alone = !window_.empty() && !has_key(window_.front().op);  // Rule 4.
    if (is_alone || window_.size() == kWindow || load() >= kBudget) return Needs::kProgress;
    if (next_call_ == nullptr) next_call_ = &decoder_.next(input, now);
    if (const Needs needs = start(*next_call_); needs != Needs::kNothing) {
      if (needs == Needs::kInput) next_call_ = nullptr;
      return needs;
    }
    if (next_call_->form.too_large) counters_.add(Counter::kStoreTooLarge);
    next_call_ = nullptr;
  }
  return Needs::kEnd;
}

void Session::on_reply(uint32_t tag, std::string_view key, const xseg::Result& result) {
  Entry& entry = window_[tag];
  --in_flight_;
  offered_ -= entry.room;
  if (returns_value(entry.op)) {
    const bool needs_room = result.status == Status::kNeedsRoom;
    const size_t size = needs_room ? result.number : result.value.size();
    room_.saw(size);
    if (needs_room || (asked_again_ && has_unanswered_read(entry.hash, tag))) {  // Rule 3.
      entry.state = State::kAskAgain;
      entry.room = static_cast<uint32_t>(size);
      entry.held_at = static_cast<uint32_t>(held_.size());
      entry.held_size = static_cast<uint32_t>(key.size());
      held_.append(key);
      asked_again_ = true;
      ++to_ask_again_;
      counters_.add(Counter::kSecondTrips);
      return;
    }
  }
  if (!entry.form.too_large) count_outcome(counters_, entry.op, result.status);
  answer(tag, key, result);
}

void Session::trim() {
  output_.trim();
  held_.trim();
  if (window_.empty()) window_.shrink_to_fit();
}

Session::Needs Session::start(const Call& call) {
  switch (call.kind) {
    case Call::Kind::kIncomplete:
      return Needs::kInput;
    case Call::Kind::kRequest:
      return start_request(call.kind, call.form, call.command);
    case Call::Kind::kStats:
    case Call::Kind::kResetStats:
      return start_request(call.kind, call.form, kAskForStats);
    case Call::Kind::kVerbosity:
      xseg::set_verbosity(static_cast<unsigned>(std::min<uint64_t>(call.command.delta, 2)));
      break;
    case Call::Kind::kClose:
      over_ = true;
      break;
    case Call::Kind::kReply:
      break;
  }
  start_reply(call.reply);
  return Needs::kNothing;
}

Session::Needs Session::start_request(Call::Kind kind, memcached::ReplyForm form,
                                      const xseg::Command& command) {
  if (!has_key(command.op) && !window_.empty()) return Needs::kProgress;  // Rule 4.
  const xseg::KeyHash hash = host_.hash(command.key);
  const size_t bit = raw(hash) % read_hashes_.size();
  if (writes(command.op) && read_hashes_[bit] && has_unanswered_read(hash, window_.size())) {
    return Needs::kProgress;  // Rule 2.
  }
  const bool reads = returns_value(command.op);
  Entry& entry = window_.emplace_back();
  entry.hash = hash;
  entry.room = static_cast<uint32_t>(reads ? room_.bytes() : command.value.size());
  entry.expiry = command.expiry;
  entry.form = form;
  entry.kind = kind;
  entry.op = command.op;
  if (!submit(window_.size() - 1, command)) {
    window_.pop_back();
    return Needs::kPool;
  }
  if (reads) read_hashes_[bit] = true;
  return Needs::kNothing;
}

void Session::start_reply(std::string_view text) {
  if (window_.empty()) {
    output_.append(text);
    return;
  }
  window_.push_back({.held_at = static_cast<uint32_t>(held_.size()),
                     .held_size = static_cast<uint32_t>(text.size())});
  held_.append(text);
}

// Oldest first. The head may pass the budget once the output is low, so that something always
// moves.
Session::Needs Session::ask_again() {
  for (size_t i = head_; to_ask_again_ != 0; ++i) {
    const Entry& entry = window_[i];
    if (entry.state != State::kAskAgain) continue;
    const bool is_due = i == head_ && output_.size() < kBudget / 4;
    if (!is_due && load() + entry.room > kBudget) return Needs::kProgress;
    const xseg::Command read{.op = entry.op, .key = held_by(entry), .expiry = entry.expiry};
    if (!submit(i, has_key(entry.op) ? read : kAskForStats)) return Needs::kPool;
    --to_ask_again_;
  }
  return Needs::kNothing;
}

bool Session::submit(size_t index, const xseg::Command& command) {
  Entry& entry = window_[index];
  xseg::Submission submission{.command = command,
                              .hash = entry.hash,
                              .room = entry.room,
                              .tag = static_cast<uint32_t>(index)};
  if (!host_.submit(submission)) return false;
  entry.state = State::kInFlight;
  ++in_flight_;
  offered_ += entry.room;
  return true;
}

bool Session::has_unanswered_read(xseg::KeyHash hash, size_t before) const {
  for (size_t i = head_; i < before; ++i) {
    const Entry& entry = window_[i];
    if (entry.hash == hash && entry.state != State::kAnswered && returns_value(entry.op))
      return true;
  }
  return false;
}

memcached::ReplyRest Session::encode(bytes::ByteBuffer& out, const Entry& entry,
                                     std::string_view key, const xseg::Result& result) {
  if (entry.kind == Call::Kind::kRequest || result.status != Status::kOk) {
    return memcached::encode_text_reply(out, entry.form, entry.op, key, result);
  }
  if (entry.kind == Call::Kind::kResetStats) {
    host_.reset_stats(result.value);
    return {.tail = memcached::kStatsWereReset};
  }
  memcached::encode_text_stats(out, host_.stats(result.value));
  return {};
}

void Session::answer(size_t index, std::string_view key, const xseg::Result& result) {
  Entry& entry = window_[index];
  const bool is_direct = index == head_ && !skipping_;
  bytes::ByteBuffer& out = is_direct ? output_ : held_;
  const size_t start = out.size();
  const memcached::ReplyRest rest = encode(out, entry, key, result);
  if (is_direct && rest.value.size() >= kSendThroughBytes) {
    host_.send_through(rest.value, rest.tail);
  } else {
    out.append(rest.value);
    out.append(rest.tail);
  }
  entry.state = State::kAnswered;
  entry.aborts_command = rest.aborts_command;
  entry.held_at = is_direct ? 0 : static_cast<uint32_t>(start);
  entry.held_size = is_direct ? 0 : static_cast<uint32_t>(out.size() - start);
  while (head_ < window_.size() && window_[head_].state == State::kAnswered) pass_head();
}

void Session::pass_head() {
  const Entry& entry = window_[head_];
  if (entry.held_size != 0 && !skipping_) output_.append(held_by(entry));
  skipping_ = (skipping_ || entry.aborts_command) && !entry.form.ends_command;
  if (++head_ < window_.size()) return;
  window_.clear();
  head_ = 0;
  held_.clear();
  read_hashes_.reset();
  asked_again_ = false;
}

}  // namespace frontend
