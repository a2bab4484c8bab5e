#include "peers/frontend/connection.hpp"

#include <poll.h>

#include "peers/common/items/outage.hpp"
#include "peers/frontend/admin/commands.hpp"
#include "peers/frontend/frontend.hpp"
#include "peers/frontend/protocol/text_codec.hpp"
#include "xseg/log.hpp"

namespace frontend {
namespace {

using Stage = Retirement::Stage;

constexpr int kStepsPerRound = 4;
// For the lines around a value, or the start of the next command.
constexpr size_t kMarginBytes = 512;
// How long a reply may wait for the rest of its batch. The wait grows with the number of replies
// still to come, because a deep pipeline takes longer and gains more from one write.
constexpr int64_t kHoldNsPerReply = 250'000;
constexpr int64_t kLongestHoldNs = 4'000'000;

// If the socket is not writable, EPOLLOUT will report when it is.
bool is_writable(int socket) {
  pollfd writable{.fd = socket, .events = POLLOUT, .revents = 0};
  return ::poll(&writable, 1, 0) == 1;
}

}  // namespace

Connection::Connection(Frontend& frontend, uint32_t stream, DetachedConnection detached)
    : frontend_(frontend),
      endpoint_(frontend.loop().endpoint()),
      direct_reader_(endpoint_.direct_reader()),
      hash_seed_(frontend.loop().binding().control().hash_seed),
      stream_(stream),
      socket_(std::move(detached.socket)),
      memory_(frontend.shared().budget, frontend.memory_share(), frontend.thread(), stream),
      input_(frontend.buffer_pool()),
      session_(*this, frontend.loop().counters(), frontend.shared().settings.codec,
               frontend.shared().settings.window, frontend.buffer_pool()),
      info_{socket_.fd(), frontend.loop().now()},
      address_(clients::Address::of(socket_.fd())) {
  timer().attach(*this);
  timer().note_read(frontend.loop().now_ns());
  if (const auto& addresses = frontend.shared().addresses)
    addresses->set(endpoint_.id(), stream, address_);
  if (detached.listener.tls != net::Tls::kNone)
    socket_.use_tls(*frontend.shared().credentials.tls(detached.listener.tls));
  if (!detached.snapshot) {
    // The listener's dialect is stored in the session, so that a hand-over keeps it.
    session_.resume({.codec = {.dialect = detached.listener.dialect}});
    return;
  }
  session_.resume(*detached.snapshot);
  input_.append(detached.snapshot->input);
  info_.last_active = std::min(detached.snapshot->last_active, frontend.loop().now());
  info_.counts.commands += detached.snapshot->counts.commands;
  info_.counts.errors += detached.snapshot->counts.errors;
  info_.counts.bytes_read += detached.snapshot->counts.bytes_read;
  info_.counts.bytes_written += detached.snapshot->counts.bytes_written;
  if (detached.snapshot->watches.kinds == 0) return;
  if (!frontend.shared().settings.allows_watch) {
    socket_.abandon();
  } else if (start_watching(detached.snapshot->watches, SIZE_MAX)) {
    watcher_->note_hand_over();
  }
}

DetachedConnection Connection::detach() {
  ConnectionSnapshot snapshot = session_.snapshot();
  snapshot.last_active = info_.last_active;
  snapshot.input = input_.view();
  const auto& [commands, errors, bytes_read, bytes_written] = info_.counts;
  snapshot.counts = {commands.get(), errors.get(), bytes_read.get(), bytes_written.get()};
  if (watcher_) {
    snapshot.output += watcher_->take_last_lines();
    snapshot.watches = watcher_->state();
  }
  return {.socket = socket_.release(), .snapshot = std::move(snapshot)};
}

Connection::Outcome Connection::serve(xseg::Seconds now) {
  Outcome outcome = Outcome::kWaiting;
  if (!watcher_) outcome = is_half_closed_ ? discard_input() : work();
  if (watcher_) [[unlikely]] {  // `work` may have made it one.
    outcome = serve_watcher();
  } else if (frontend_.stage() != Stage::kServing) {
    outcome = apply_retirement(outcome);
  }
  if (outcome == Outcome::kHasMore) endpoint_.counters().add(Counter("conn_yields"));
  update_memory_usage();
  const bool had_traffic = socket_.had_traffic();
  if (std::exchange(had_reply_, false) || had_traffic)
    info_.last_active.store(now, std::memory_order_relaxed);
  info_.state.store(watcher_                       ? "conn_watch"
                    : !output().empty()            ? "conn_mwrite"
                    : needs_ != Needs::kInput      ? "conn_parse_cmd"
                    : session_.wanted_input() != 0 ? "conn_nread"
                                                   : "conn_waiting",
                    std::memory_order_relaxed);
  return outcome;
}

Connection::Outcome Connection::work() {
  now_ns_ = std::max(now_ns_, frontend_.loop().now_ns());
  note_written_for_trace();
  for (int step = 0; !socket_.is_broken(); ++step) {
    if (step == kStepsPerRound) {
      flush();  // Input that never stops must not hold the replies back.
      return Outcome::kHasMore;
    }
    if (step != 0 && memory_.has_claim())
      update_memory_usage();  // Others get a turn between values.
    memory_.begin_step();
    session_.window().set_allowance(memory_.allowance());
    if (needs_ == Needs::kInput && socket_.can_read()) receive();
    update_is_observed();
    std::string_view rest = input_.view();
    needs_ = session_.advance(rest, static_cast<xseg::Seconds>(now_ns_ / 1'000'000'000));
    timer().flush();
    has_input_grant_ &= rest.size() == input_.size();
    input_.consume(input_.size() - rest.size());
    if (needs_ == Needs::kInput && socket_.can_read() && !memory_.is_waiting()) continue;
    if (!flush() || needs_ != Needs::kProgress) break;
  }
  note_written_for_trace();
  if (socket_.is_broken()) {
    timer().flush();
    return session_.awaits_reply() ? Outcome::kWaiting : Outcome::kFinished;
  }
  if (needs_ == Needs::kPool) return Outcome::kStarved;
  const bool is_closing = needs_ == Needs::kEnd || (needs_ == Needs::kInput && socket_.at_end());
  if (is_closing && session_.window().empty() && output().empty()) return Outcome::kFinished;
  return session_.is_paused() && session_.is_idle() ? Outcome::kIdle : Outcome::kWaiting;
}

void Connection::update_is_observed() {
  const SharedState& shared = frontend_.shared();
  is_observed_ =
      (shared.watchers.kinds() & watch::kOfItems) != 0 || shared.prefixes.is_on() || watcher_;
}

// `flush` never sees quiet replies, nor large ones that were sent without a copy.
void Connection::note_written_for_trace() {
  if (sampler().is_on() && session_.window().empty())
    sampler().note_written(stream_, 0, output().size());
}

// Applies the stage of retirement to the outcome of `work`.
[[gnu::noinline]] Connection::Outcome Connection::apply_retirement(Outcome outcome) {
  if (outcome == Outcome::kFinished || socket_.is_broken()) return outcome;
  if (!can_hand_over() && !is_half_closed_) outcome = close_between_commands(outcome);
  if (frontend_.stage() != Stage::kOverdue) return outcome;
  if (is_half_closed_) return Outcome::kFinished;
  // A connection that can be handed over is paused only while a successor is taking connections.
  if (session_.is_paused() && outcome == Outcome::kWaiting && !session_.awaits_reply()) {
    xseg::log(xseg::Level::kInfo, "closed a connection whose client had not read its replies");
    return Outcome::kFinished;
  }
  return outcome;
}

// Closes a connection that cannot be handed over. The commands that had begun to arrive are run and
// answered first, and no later command is run.
Connection::Outcome Connection::close_between_commands(Outcome outcome) {
  if (frontend_.stage() == Stage::kOverdue) late_bytes_ = SIZE_MAX;
  session_.pause(late_bytes_);
  if (outcome == Outcome::kHasMore || outcome == Outcome::kStarved) return outcome;
  const bool has_answered_all =
      session_.is_idle() && input_.size() <= late_bytes_ && output().empty();
  if (!has_answered_all || !is_writable(fd())) return Outcome::kWaiting;
  socket_.stop_writing();
  is_half_closed_ = true;
  return discard_input();
}

// Discards input until the client closes. To close a socket that has unread input resets the
// connection, and drops the replies that the kernel has not yet delivered.
Connection::Outcome Connection::discard_input() {
  for (int step = 0; socket_.can_read() && !socket_.is_broken(); ++step) {
    if (step == kStepsPerRound) return Outcome::kHasMore;
    info_.counts.bytes_read += socket_.read(input_, 0);
    input_.clear();
  }
  return socket_.at_end() || socket_.is_broken() ? Outcome::kFinished : Outcome::kWaiting;
}

void Connection::on_ready(uint32_t events) {
  socket_.note(events);
  frontend_.schedule(*this);
}

void Connection::on_tick(xseg::Seconds now) {
  if (session_.has_outdated_login()) frontend_.schedule(*this);
  output().trim();
  if (has_input_grant_ && memory_.should_yield_input(input_.size(), frontend_.loop().now_ns())) {
    memory_.give_up(MemoryAccount::kInput);
    has_input_grant_ = false;
  }
  if (!session_.is_mid_command() && !has_input_grant_) input_.trim();
  update_memory_usage();
  if (has_stalled()) {
    close_reason_ = "error";
    endpoint_.counters().add(Counter("stall_kicks"));
    xseg::log(xseg::Level::kInfo, "closed a stalled connection, since others needed its memory");
  } else if (is_half_closed_) {
    if (now - info_.last_active <= 1 || socket_.undelivered_bytes() != 0) return;
  } else {
    const xseg::Seconds timeout = frontend_.shared().settings.idle_timeout;
    const bool waits_for_client =
        !watcher_ && !session_.awaits_reply() && !is_starved && !is_ready && !memory_.is_waiting();
    if (timeout == 0 || now - info_.last_active <= timeout || !waits_for_client) return;
    close_reason_ = "idle_timeout";
    endpoint_.counters().add(Counter("idle_kicks"));
  }
  socket_.abandon();
  frontend_.schedule(*this);
}

bool Connection::has_stalled() {
  const bool awaits_input =
      needs_ == Needs::kInput && !input_.empty() && !socket_.can_read() && !session_.awaits_reply();
  if (memory_.holds_contended_memory() && (awaits_input || !socket_.can_write())) {
    const uint64_t moved = info_.counts.bytes_read.get() + info_.counts.bytes_written.get();
    return stall_detector_.has_stalled(
        static_cast<int64_t>(moved) - static_cast<int64_t>(socket_.undelivered_bytes()),
        socket_.can_write() ? StallDetector::kSecondsToSend : StallDetector::kSecondsToRead);
  }
  stall_detector_.reset();
  return false;
}

// Frees the buffers that are no longer needed, and charges for the rest.
void Connection::update_memory_usage() {
  session_.release_buffers();
  const bool is_short = memory_.has_claim() || memory_.allowance() < MemoryShare::kMostAllowance;
  if (is_short) output().trim();
  if (!session_.is_mid_command() && !has_input_grant_) {
    if (is_short) {
      input_.trim();
    } else if (session_.wanted_input() == 0) {
      input_.trim_lightly();
    }
  }
  // A grant lasts while its command is still arriving, or its read is waiting for the pool.
  const size_t for_input = has_input_grant_ ? memory_.granted(MemoryAccount::kInput) : 0;
  const size_t for_output = needs_ == Needs::kPool ? memory_.granted(MemoryAccount::kOutput) : 0;
  memory_.update_usage(
      {std::max(input_.capacity(), for_input), std::max(session_.reply_bytes(), for_output)},
      session_.other_bytes(), frontend_.loop().now_ns());
}

bool Connection::ask_for_memory(MemoryAccount::Side side, size_t bytes) {
  const bool is_granted =
      memory_.ask(side, bytes::ByteBuffer::block_size_for(bytes), frontend_.loop().now_ns());
  if (!std::exchange(had_to_wait_, !is_granted) && !is_granted)
    endpoint_.counters().add(Counter("memory_waits"));
  return is_granted;
}

// For a command that is too long for the allowance. `wanted` is its length, or zero for a line
// whose end has not been read. Returns how long the input may get, or zero if the connection has to
// wait.
[[gnu::noinline]] size_t Connection::claim_for_input(size_t wanted) {
  const size_t granted = memory_.granted(MemoryAccount::kInput);
  if (has_input_grant_ && wanted == 0 && input_.size() < granted) return granted;
  size_t length = wanted;
  if (wanted == 0) {
    // Claim the longest line at once. If claims grew in steps, partial lines could fill the budget,
    // and all wait for more.
    const std::optional<size_t> rest = socket_.distance_to_line_end();
    length =
        rest ? input_.size() + *rest : std::max(TextCodec::kLongestKeysLine, input_.size() + 1);
  }
  if (!ask_for_memory(MemoryAccount::kInput, length)) return 0;
  has_input_grant_ = memory_.granted(MemoryAccount::kInput) != 0;
  if (wanted != 0) input_.reserve(wanted - input_.size());
  return std::min(length + kMarginBytes, bytes::ByteBuffer::block_size_for(length));
}

void Connection::receive() {
  const size_t wanted = session_.wanted_input();
  size_t most = memory_.allowance() / 2;
  input_.expect_at_most(most);
  if (wanted > most || input_.size() >= most) most = claim_for_input(wanted);
  if (most == 0) return;
  xseg::Counters counters = endpoint_.counters();
  const size_t count = socket_.read(input_, wanted, most);
  info_.counts.bytes_read += count;
  counters.add(Counter("bytes_read"), count);
  if (count != 0) sampler().note_read(stream_);
  // The round may have begun long ago, if the process was stopped, and items have expired since.
  now_ns_ = frontend_.loop().binding().segment().now_ns();
  timer().note_read(now_ns_);
  if (session_.is_paused() && !can_hand_over() && late_bytes_ != SIZE_MAX)
    session_.pause(late_bytes_ += count);
  if (socket_.has_failed_handshake()) {
    counters.add(Counter("ssl_handshake_errors"));
  } else if (socket_.at_end() && socket_.failure().starts_with("TLS")) {
    counters.add(Counter("ssl_proto_errors"));
  }
}

// Whether to write now. If the output may wait for the rest of its batch, this sets a timer for it.
bool Connection::is_output_due() {
  const Urgency urgency = session_.window().urgency();
  if (urgency != Urgency::kSoon) {
    send_by_ns_.reset();
    return urgency == Urgency::kNow;
  }
  const int64_t now_ns = frontend_.loop().now_ns();
  if (!send_by_ns_) {
    send_by_ns_ =
        now_ns + std::min(kHoldNsPerReply * static_cast<int64_t>(session_.window().pending()),
                          kLongestHoldNs);
    frontend_.schedule_at(*this, *send_by_ns_);
  }
  return now_ns >= *send_by_ns_;
}

// Writes the output if it is due. True if any bytes were sent.
bool Connection::flush() {
  if (!is_output_due()) return false;
  send_by_ns_.reset();
  const size_t before = output().size();
  send_through({}, {});
  session_.window().expedite_output();
  sampler().note_written(stream_, before - output().size(), output().size());
  return output().size() < before;
}

xseg::Sampler& Connection::sampler() const { return endpoint_.sampler(); }

xseg::KeyHash Connection::hash(std::string_view key) {
  return xseg::KeyHash{xseg::hash_key(key, hash_seed_)};
}

bool Connection::submit(xseg::Submission& submission) {
  submission.stream = stream_;
  session_.attach_rights(submission);
  return frontend_.submit_for(*this, submission);
}

xseg::DirectReader::Answers Connection::direct_answers(const xseg::Command& command) {
  return direct_reader_.answers(command);
}

bool Connection::is_intercepted(std::string_view key) { return direct_reader_.is_intercepted(key); }

void Connection::prefetch(const xtypes::LookupGroup& group) { direct_reader_.prefetch(group); }

xseg::Result Connection::read_directly(const xseg::DirectGet& get, size_t room) {
  return endpoint_.read_directly(get, room, stream_, now_ns_, xseg::DirectReader::Large::kPinned);
}

bool Connection::keeps_order() { return endpoint_.stays_on_host(); }

bool Connection::is_pool_low() { return endpoint_.is_pool_low(); }

bool Connection::can_spare(size_t room, xseg::BufferClass if_large) {
  return endpoint_.can_spare(room, if_large);
}

[[gnu::noinline]] void Connection::send_through(std::string_view value, std::string_view tail) {
  note_sent(socket_.write(output(), value, tail));
}

[[gnu::noinline]] void Connection::send_pinned(std::string_view tail) {
  note_sent(socket_.write(output(), direct_reader_.pinned_value(), tail));
}

void Connection::unpin() { direct_reader_.unpin(); }

void Connection::note_sent(size_t bytes) {
  info_.counts.bytes_written += bytes;
  endpoint_.counters().add(Counter("bytes_written"), bytes);
}

[[gnu::noinline]] bool Connection::may_hold_reply(size_t bytes, bool is_at_hand) {
  if (bytes <= memory_.allowance()) return true;
  // While the socket is full, a claim would only take memory from clients that do read.
  if (!socket_.can_write()) return false;
  if (ask_for_memory(MemoryAccount::kOutput, bytes)) return true;
  // The socket may still refuse some of it. The share then takes that, so it has to have room.
  const bool needs_no_memory = is_at_hand && memory_.allowance() == MemoryShare::kMostAllowance &&
                               socket_.has_space_for(output().size() + bytes);
  if (needs_no_memory) memory_.begin_step();
  return needs_no_memory;
}

// Of the answers that are not hits, only a plain miss is common.
void Connection::observe(const Answer& answer) {
  const xseg::Result& result = answer.result;
  const bool is_usual =
      result.status == xseg::Status::kOk ||
      (result.status == xseg::Status::kNotFound && !items::is_outage_miss(result));
  if (is_observed_ || !is_usual || answer.format.too_large) [[unlikely]] {
    observe_closely(answer);
  }
}

const Accounts& Connection::accounts() { return frontend_.shared().credentials.accounts(); }

[[gnu::noinline]] AdminStep Connection::run_admin(std::string_view command) {
  timer().flush();  // So that `stats conns` counts the commands before it.
  return observed(admin::run({frontend_.shared(), frontend_.loop()}, command), command);
}

}  // namespace frontend
