#pragma once

#include <algorithm>
#include <bitset>
#include <memory_resource>
#include <span>
#include <utility>
#include <vector>

#include "peers/common/bytes/byte_buffer.hpp"
#include "peers/frontend/command_timer.hpp"
#include "peers/frontend/memory/share.hpp"
#include "peers/frontend/room_estimator.hpp"
#include "xseg/request.hpp"

namespace frontend {

// What has to happen before a connection can start another command.
enum class Needs : uint8_t {
  kInput,
  kPool,      // A free slot or buffer in the segment.
  kProgress,  // A reply has to arrive, some output has to be sent, memory has to be granted, or a
              // pause has to end.
  kEnd,       // Nothing: the connection is closing.
  kNothing,   // Nothing: the next command can start.
};

// When the output should be sent. A batch is the commands that arrived together. Sending their
// replies together saves system calls at both ends, but no reply waits for a later batch.
enum class Urgency : uint8_t {
  kNone,  // The output holds no complete reply.
  kSoon,  // The output holds a complete reply, and the rest of that batch is in flight.
  kNow,
};

// The requests that one connection has in flight, and its output. This class decides when a request
// may be submitted, retries reads that need more room, and puts the replies in order. It knows no
// dialect, and does no I/O.
//
// The window reaches the pipeline and the socket through the first methods of a `Host` such as
// Session::Host.
//
// The caller attaches a `Context` to each request, and gets it back to encode the reply. The window
// reads only its `ends_command`, which is false if the same command has a further request, and its
// `too_large`, which makes the request count as a store. It sets `is_counted` if it has to encode a
// reply a second time.
//
// The pipeline keeps the order of all of a connection's requests, or across hosts of those on one
// key. Two requests whose order it keeps are called ordered here. But a read may come back asking
// for more room, and is then retried. Hence these invariants:
//  1. Output is in the order of the commands. A reply that arrives early waits in private memory.
//  2. A write waits until every earlier read that it is ordered with is answered. So does a get
//     with options, for the reads of its own key. A get that a peer intercepts, such as a Lua call,
//     may write too. It waits for the ordinary reads, and that peer keeps its order with the
//     others.
//  3. A get that is answered before the retry of an earlier read that it is ordered with is retried
//     after that read, unless it failed or its reply is final.
//  4. A command with no key runs alone: after all earlier replies, and before all later commands.
//  5. Unsent output, early replies and requests in flight stay within the allowance, give or take
//     one value. A value that is larger than the allowance is read only with the host's consent.
//  6. While the pool is low, only one request is in flight. So other connections find a slot, even
//     if the requests of many are waiting for a slow destination. If the pool cannot spare room for
//     a read, that one request is sent with none, and learns how much it needs. If it cannot spare
//     a buffer for a write, the write waits for the answer to a probe: a read of its key that has
//     no value. So the last buffers go to requests whose destination has just answered.
template <typename Host, typename Context>
class RequestWindow {
 public:
  static constexpr size_t kLargestSize = 256;

  // `size` is the most requests in the window. A read of a value over `largest_value` fails with
  // kTooLarge. `host` and `memory` must outlive the window.
  RequestWindow(Host& host, size_t size, size_t largest_value, std::pmr::memory_resource& memory)
      : host_(host),
        size_(std::min(size, kLargestSize)),
        largest_value_(largest_value),
        output_(memory),
        entries_(&memory),
        saved_(memory),
        scratch_(memory) {}

  // Sets the allowance of invariant 5.
  void set_allowance(size_t bytes) {
    allowance_ = bytes;
    if (bytes == MemoryShare::kMostAllowance) [[likely]]
      return;
    for (bytes::ByteBuffer* const buffer : {&output_, &saved_, &scratch_})
      buffer->expect_at_most(bytes);
    last_capacity_ = std::min(last_capacity_, most_pending());
  }
  size_t allowance() const { return allowance_; }
  // Returns the memory that holds replies, or that is promised to those in flight.
  size_t reply_bytes() const { return output_.capacity() + saved_.capacity() + offered_to_reads_; }
  // Returns the rest of the window's memory.
  size_t other_bytes() const {
    return entries_.capacity() * sizeof(Entry) + scratch_.capacity() +
           in_flight_ * xseg::Slot::kBytes;
  }

  // Submits the reads that wait to be retried, oldest first. Call it before starting requests, and
  // start none unless it returns kNothing. The oldest entry may exceed the allowance once the
  // output is low, so that the connection always makes progress.
  Needs submit_retries() {
    if (2 * head_ > entries_.size()) compact();
    for (size_t i = head_; retries_waiting_ != 0; ++i) {
      const Entry& entry = entries_[i];
      if (entry.state != State::kToRetry) continue;
      if (load() + entry.room > allowance_ &&
          !(i == head_ && is_output_low() && host_.may_hold_reply(entry.room, false)))
        return Needs::kProgress;
      if (i != head_ && must_yield_pool()) return Needs::kProgress;
      const xseg::Command read = read_of(entry);
      if (must_wait_for_reads(read, entry.hash, i)) return Needs::kProgress;
      if (!submit(i, read)) return Needs::kPool;
      --retries_waiting_;
    }
    return Needs::kNothing;
  }

  // Whether the next command has to wait, whatever it is (invariants 4 and 5).
  bool is_full() const {
    return (!empty() && !has_key(entries_.front().op)) || pending() >= most_pending() ||
           load() >= allowance_;
  }

  // Submits a request, and keeps copies of `context` and `text` for `on_reply`. The window must not
  // be full. Unless this returns kNothing, nothing was done, and the caller has to try again later.
  Needs start(const xseg::Command& command, const Context& context, const std::string_view& text) {
    if (is_skipping_) [[unlikely]] {  // Each further key might wait for a timeout of its own.
      if (!empty()) return Needs::kProgress;
      is_skipping_ = !context.ends_command;
      return Needs::kNothing;
    }
    if (!has_key(command.op) && !empty()) return Needs::kProgress;  // Invariant 4.
    const xseg::KeyHash hash = host_.hash(command.key);
    if (must_wait_for_reads(command, hash, entries_.size())) return Needs::kProgress;
    if (must_yield_pool()) return Needs::kProgress;  // Invariant 6.
    const bool reads = returns_value(command.op);
    const bool is_intercepted = reads && host_.is_intercepted(command.key);
    if (is_intercepted && must_wait_for_ordinary_reads()) return Needs::kProgress;
    size_t room = command.value.size();
    if (room > xseg::Slot::kDataBytes && must_probe(command)) return probe(command.key, hash);
    if (reads && !command.has(xseg::kNoValue)) {
      if (host_.can_spare(usual_room(), xseg::BufferClass::kLargeReply)) {
        room = usual_room();
      } else if (in_flight_ != 0) {
        return Needs::kProgress;
      }
    }
    Entry& entry = add_entry(command, hash);
    entry.room = static_cast<uint32_t>(room);
    if (!submit(entries_.size() - 1, command)) {
      starts_batch_ = entry.starts_batch;
      entries_.pop_back();
      return Needs::kPool;
    }
    probe_ = Probe::kNone;
    entry.context = context;
    entry.kind =
        context.too_large ? latency::Kind::kStore : kKindsOfOps[static_cast<uint8_t>(command.op)];
    if (!text.empty()) entry.text = save(text);
    entry.is_intercepted = is_intercepted;
    if (reads) note_read(entry);
    return Needs::kNothing;
  }

  // Adds a reply that needs no request. It reaches the output after all earlier replies.
  [[gnu::noinline]] void add_reply(std::string_view text) {
    if (empty()) {
      output_.append(text);
      urgency_ = std::max(urgency_, Urgency::kSoon);
      timer_.add(latency::Kind::kOther);
    } else {
      add_entry().reply = save(text);
    }
  }

  // Completes the reply to a get that needed no request, and whose start the caller has appended to
  // the output. The window must be empty. `rest` is as for `on_reply`.
  template <typename Rest>
  void finish_reply(const Rest& rest, bool ends_command) {
    send_rest(rest);
    if (!ends_command) return;
    urgency_ = std::max(urgency_, Urgency::kSoon);
    timer_.add(latency::Kind::kGet);
  }

  // Whether a get of this key could be answered now, if only each key's order is kept. The caller
  // has to check for writes.
  bool may_answer_early(xseg::KeyHash hash) const {
    const auto is_of_key = [hash](const Entry& read) { return read.hash == hash; };
    return !is_skipping_ &&
           !(read_hashes_[filter_bit(hash)] && has_unanswered_read(entries_.size(), is_of_key));
  }
  // Adds the result of such a get. `encode` is as for `on_reply`.
  template <typename Encode>
  void add_answer(const Context& context, std::string_view text, std::string_view key,
                  const xseg::Result& result, Encode encode) {
    Entry& entry = add_entry();
    entry.context = context;
    if (!key.empty()) entry.kind = latency::Kind::kGet;
    if (!text.empty()) entry.text = save(text);
    answer(entries_.size() - 1, key, result, encode);
  }

  // Marks the end of the commands that arrived together.
  void end_batch() {
    starts_batch_ = true;
    if (empty()) expedite_output();
  }

  // Takes the pipeline's reply to a request. Returns false if the request will be retried.
  // Otherwise it calls `encode(out, context, op, key, text, result)`, which appends the start of
  // the client's reply to `out`, and returns a struct with the `value` and the `tail` that follow.
  // If that struct's `aborts_command` is true, the command's later requests get no reply.
  template <typename Encode>
  bool on_reply(uint32_t tag, std::string_view key, const xseg::Result& result, Encode encode) {
    static constexpr xseg::Result kTooLarge{.status = xseg::Status::kTooLarge};
    --in_flight_;
    if (probe_ == Probe::kInFlight) [[unlikely]] {
      probe_ = Probe::kAnswered;
      return true;
    }
    const size_t index = tag - first_tag_;
    Entry& entry = entries_[index];
    offered_ -= entry.room;
    if (returns_value(entry.op)) {
      offered_to_reads_ -= entry.room;
      const bool needs_room = result.status == xseg::Status::kNeedsRoom;
      const size_t size = needs_room ? result.number : result.value.size();
      if (needs_room && size > largest_value_) {  // Such a value might never fit the pool.
        answer(index, key, kTooLarge, encode);
        return true;
      }
      room_.record(size);
      if (needs_room || (has_retried_ && may_repeat(entry, result) && has_overtaken(index))) {
        entry.ticket = needs_room ? result.ticket : 0;
        plan_retry(entry, key, size, needs_room);
        if (needs_room && entry.ticket == 0) retry_early_gets_after(index);
        return false;
      }
      if (index != head_ && may_repeat(entry, result) && host_.keeps_order()) entry.key = save(key);
    }
    answer(index, key, result, encode);
    return true;
  }

  // The caller sends these bytes and consumes them. It may append to them only while `empty`.
  bytes::ByteBuffer& output() { return output_; }
  bool is_output_low() const { return output_.size() < allowance_ / 4; }
  Urgency urgency() const {
    if (output_.empty()) return Urgency::kNone;
    return in_flight_ == 0 || !is_output_low() ? Urgency::kNow : urgency_;
  }
  // Makes whatever is in the output urgent. Call it after each write to the socket, so that the
  // bytes which the socket refused go as soon as they can.
  void expedite_output() { urgency_ = output_.empty() ? Urgency::kNone : Urgency::kNow; }

  // It counts each command when the last of its reply reaches the output.
  CommandTimer& timer() { return timer_; }

  size_t in_flight() const { return in_flight_; }
  // How many replies have yet to reach the output, including those that arrived early.
  size_t pending() const { return entries_.size() - head_; }
  // Whether every reply has reached the output.
  bool empty() const { return entries_.empty(); }

  // Whether the rest of a command that failed is being skipped. Pass it to `start` all the same.
  bool is_skipping() const { return is_skipping_; }

  // Frees the buffers that are empty.
  void release_buffers() {
    if (output_.empty()) output_.trim();
    if (!empty() || entries_.capacity() == 0) return;
    saved_.trim();
    scratch_.trim();
    last_capacity_ = entries_.capacity();
    entries_ = std::pmr::vector<Entry>(entries_.get_allocator());
  }

 private:
  enum class State : uint8_t { kInFlight, kToRetry, kAnswered };
  enum class Probe : uint8_t { kNone, kInFlight, kAnswered };

  // A range of `saved_`.
  struct Saved {
    uint32_t offset = 0;
    uint32_t size = 0;
  };

  struct Entry {
    // With the implicit constructor, `emplace_back` would first zero the entry by a slow `rep
    // stos`.
    Entry(uint32_t arrival, bool is_first_of_batch)
        : arrival_us(arrival), starts_batch(is_first_of_batch) {}

    xseg::KeyHash hash{};
    uint64_t ticket = 0;  // See xseg::Status::kNeedsRoom.
    uint64_t new_cas = 0;
    uint64_t submission = 0;  // The number of its last submission.
    Context context{};
    Saved text;
    Saved key;    // Of a read that waits, or that was answered early and may have to be retried.
    Saved reply;  // The encoded reply, if it arrived early.
    uint32_t room = 0;
    uint32_t arrival_us;
    // These five, with `new_cas` and the key, are the command to submit when a read is retried.
    xseg::Seconds expiry = xseg::kNever;
    xseg::Seconds create_expiry = xseg::kNever;
    xseg::Seconds refresh_before = xseg::kNever;
    uint32_t options = 0;
    xseg::Op op = xseg::Op::kGet;
    latency::Kind kind = latency::Kind::kOther;
    State state = State::kAnswered;
    bool aborts_command = false;
    bool lacked_room = false;
    bool was_retried = false;
    bool is_intercepted = false;
    bool starts_batch;
  };

  static constexpr size_t kAllowancePerEntry = 256;
  // From this size on, a separate system call for a value costs less than copying the value.
  static constexpr size_t kSendThroughBytes = size_t{32} << 10;

  // For invariant 3.
  static bool may_repeat(const Entry& entry, const xseg::Result& result) {
    return entry.op == xseg::Op::kGet &&
           (result.status == xseg::Status::kOk || result.status == xseg::Status::kNotFound) &&
           !result.has(xseg::kIsFinal | xseg::kWins | xseg::kCreated);
  }

  size_t load() const {
    return output_.size() + saved_.size() + offered_ + in_flight_ * xseg::Slot::kBytes;
  }
  size_t most_pending() const { return std::min(size_, allowance_ / kAllowancePerEntry); }
  size_t usual_room() const { return std::min(room_.bytes(), allowance_ / 2); }
  std::string_view view(Saved part) const {
    return {saved_.view().data() + part.offset, part.size};
  }
  size_t filter_bit(xseg::KeyHash hash) const { return raw(hash) % read_hashes_.size(); }
  bool must_yield_pool() { return in_flight_ != 0 && host_.is_pool_low(); }

  Entry& add_entry() {
    if (empty()) entries_.reserve(last_capacity_);
    return entries_.emplace_back(timer_.last_read_us(), std::exchange(starts_batch_, false));
  }

  Entry& add_entry(const xseg::Command& command, xseg::KeyHash hash) {
    Entry& entry = add_entry();
    entry.hash = hash;
    entry.expiry = command.expiry;
    entry.create_expiry = command.create_expiry;
    entry.refresh_before = command.refresh_before;
    entry.options = command.options;
    entry.new_cas = command.new_cas;
    entry.op = command.op;
    return entry;
  }

  // The command of a read that waits. Its key lasts until the next `save`.
  xseg::Command read_of(const Entry& entry) const {
    return {.op = entry.op,
            .key = view(entry.key),
            .expiry = entry.expiry,
            .options = entry.options,
            .create_expiry = entry.create_expiry,
            .refresh_before = entry.refresh_before,
            .new_cas = entry.new_cas};
  }

  [[gnu::noinline]] Saved save(std::string_view bytes) {
    const Saved saved{static_cast<uint32_t>(saved_.size()), static_cast<uint32_t>(bytes.size())};
    saved_.append(bytes);
    return saved;
  }

  // Drops the entries before the head, and the bytes that were saved for them.
  [[gnu::noinline]] void compact() {
    entries_.erase(entries_.begin(), entries_.begin() + static_cast<ptrdiff_t>(head_));
    first_tag_ += static_cast<uint32_t>(std::exchange(head_, 0));
    read_hashes_.reset();
    has_read_ = has_ordinary_read_ = has_retried_ = false;
    for (Entry& entry : entries_) {
      if (returns_value(entry.op)) note_read(entry);
      has_retried_ |= entry.was_retried;
      for (Saved* const saved : {&entry.text, &entry.key, &entry.reply}) {
        const std::string_view bytes = view(*saved);
        saved->offset = static_cast<uint32_t>(scratch_.size());
        scratch_.append(bytes);
      }
    }
    saved_.clear();
    saved_.append(scratch_.view());
    scratch_.clear();
  }

  bool submit(size_t index, const xseg::Command& command) {
    Entry& entry = entries_[index];
    xseg::Submission submission{.command = command,
                                .hash = entry.hash,
                                .room = entry.room,
                                .tag = first_tag_ + static_cast<uint32_t>(index),
                                .ticket = entry.ticket};
    if (!host_.submit(submission)) return false;
    entry.state = State::kInFlight;
    entry.key = {};
    entry.submission = ++submissions_;
    ++in_flight_;
    offered_ += entry.room;
    if (returns_value(entry.op)) offered_to_reads_ += entry.room;
    return true;
  }

  // Invariant 6. A get of an intercepted key would have effects of its own.
  bool must_probe(const xseg::Command& write) {
    if (probe_ != Probe::kNone) return probe_ == Probe::kInFlight;
    return !host_.can_spare(write.value.size(), xseg::BufferClass::kLarge) && has_key(write.op) &&
           !host_.is_intercepted(write.key);
  }

  // A probe is the only request in flight, and has no entry. Its options send it where the write
  // would go, and not to a nearer copy.
  [[gnu::noinline]] Needs probe(std::string_view key, xseg::KeyHash hash) {
    if (!empty() || probe_ == Probe::kInFlight) return Needs::kProgress;
    const xseg::Command get{
        .key = key, .options = xseg::kNoValue | xseg::kNotARead | xseg::kStrong | xseg::kClaim};
    xseg::Submission submission{.command = get, .hash = hash};
    if (!host_.submit(submission)) return Needs::kPool;
    probe_ = Probe::kInFlight;
    ++in_flight_;
    return Needs::kProgress;
  }

  // A value that has outgrown its room twice is still growing, and might never fit an exact offer.
  // So it is offered double.
  [[gnu::noinline]] void plan_retry(Entry& entry, std::string_view key, size_t size,
                                    bool needs_room) {
    entry.room =
        static_cast<uint32_t>(entry.lacked_room ? std::min(2 * size, largest_value_) : size);
    entry.lacked_room |= needs_room;
    entry.state = State::kToRetry;
    entry.key = save(key);
    entry.was_retried = has_retried_ = true;
    ++retries_waiting_;
  }

  // Invariant 3, for the gets that were answered while the read at `index` was still in flight.
  [[gnu::noinline]] void retry_early_gets_after(size_t index) {
    for (Entry& entry : std::span(entries_).subspan(index + 1)) {
      if (entry.state != State::kAnswered || entry.key.size == 0) continue;
      entry.context.is_counted = entry.was_retried = true;
      entry.state = State::kToRetry;
      entry.reply = {};
      ++retries_waiting_;
    }
  }

  void note_read(const Entry& entry) {
    has_read_ = read_hashes_[filter_bit(entry.hash)] = true;
    has_ordinary_read_ |= !entry.is_intercepted;
  }

  // Invariant 2, for a get that is intercepted.
  bool must_wait_for_ordinary_reads() {
    return has_ordinary_read_ && host_.keeps_order() &&
           has_unanswered_read(entries_.size(),
                               [](const Entry& read) { return !read.is_intercepted; });
  }

  // Invariant 2, for a command that comes after the entries before `end`.
  bool must_wait_for_reads(const xseg::Command& command, xseg::KeyHash hash, size_t end) {
    if (!has_read_ || (command.op == xseg::Op::kGet && command.options == 0)) return false;
    const bool is_ordered_with_all = command.writes() && host_.keeps_order();
    return (is_ordered_with_all || read_hashes_[filter_bit(hash)]) &&
           has_unanswered_read(
               end, [&](const Entry& read) { return is_ordered_with_all || read.hash == hash; });
  }

  // Invariant 3. A read with a ticket has taken effect already, and its retry only fetches the
  // value.
  bool has_overtaken(size_t index) {
    const bool keeps_order = host_.keeps_order();
    const Entry& get = entries_[index];
    return has_unanswered_read(index, [&](const Entry& read) {
      const bool runs_later = read.state == State::kToRetry || read.submission > get.submission;
      return read.hash == get.hash || (keeps_order && runs_later && read.ticket == 0);
    });
  }

  template <typename Counts>
  [[gnu::noinline]] bool has_unanswered_read(size_t end, Counts counts) const {
    for (size_t i = head_; i < end; ++i) {
      const Entry& entry = entries_[i];
      if (entry.state != State::kAnswered && returns_value(entry.op) && counts(entry)) return true;
    }
    return false;
  }

  template <typename Encode>
  void answer(size_t index, std::string_view key, const xseg::Result& result, Encode& encode) {
    Entry& entry = entries_[index];
    const bool is_next = index == head_ && !is_skipping_;
    // An early reply is not encoded straight into `saved_`, which could then move under the text.
    const auto rest = encode(is_next ? output_ : scratch_, entry.context, entry.op, key,
                             view(entry.text), result);
    entry.reply = {};
    if (!is_next) {
      entry.reply = save(scratch_.view());
      entry.reply.size += save(rest.value).size;
      entry.reply.size += save(rest.tail).size;
      scratch_.clear();
    } else {
      send_rest(rest);
    }
    entry.state = State::kAnswered;
    entry.aborts_command = rest.aborts_command;
    while (head_ < entries_.size() && entries_[head_].state == State::kAnswered) advance_head();
  }

  template <typename Rest>
  void send_rest(const Rest& rest) {
    if (rest.is_pinned) {
      host_.send_pinned(rest.tail);
    } else if (rest.value.size() >= kSendThroughBytes) {
      host_.send_through(rest.value, rest.tail);
    } else {
      output_.append(rest.value, rest.tail);
    }
  }

  // Moves the oldest entry's reply to the output, unless it was encoded there or is to be skipped.
  void advance_head() {
    const Entry& entry = entries_[head_];
    if (entry.reply.size != 0 && !is_skipping_) output_.append(view(entry.reply));
    if (entry.context.ends_command || entry.aborts_command) {
      urgency_ = std::max(urgency_, Urgency::kSoon);
      if (!is_skipping_) timer_.add(entry.kind, entry.arrival_us);
    }
    is_skipping_ = (is_skipping_ || entry.aborts_command) && !entry.context.ends_command;
    if (++head_ < entries_.size()) {
      if (entries_[head_].starts_batch) urgency_ = Urgency::kNow;
      return;
    }
    if (starts_batch_) urgency_ = Urgency::kNow;
    entries_.clear();
    head_ = 0;
    saved_.clear();
    read_hashes_.reset();
    has_read_ = has_ordinary_read_ = has_retried_ = false;
  }

  Host& host_;
  size_t size_;
  size_t largest_value_;
  size_t allowance_ = MemoryShare::kMostAllowance;
  bytes::ByteBuffer output_;
  Urgency urgency_ = Urgency::kNone;
  bool starts_batch_ = true;        // Whether the next entry is the first of its batch.
  bool has_read_ = false;           // Whether any entry is a read.
  bool has_retried_ = false;        // Whether any entry has been retried.
  bool has_ordinary_read_ = false;  // Whether any entry is a read that is not intercepted.
  bool is_skipping_ = false;
  Probe probe_ = Probe::kNone;  // For the write that is next to start.

  // The entries before `head_` have reached the output. They are dropped once they are the
  // majority, and when the last entry joins them.
  std::pmr::vector<Entry> entries_;
  size_t last_capacity_ = 0;  // Of `entries_`, when its memory was last freed.
  size_t head_ = 0;
  uint32_t first_tag_ = 0;  // Tags count up from the first entry, and wrap around.
  bytes::ByteBuffer saved_;
  bytes::ByteBuffer scratch_;      // Bytes on their way to `saved_`.
  std::bitset<1024> read_hashes_;  // A Bloom filter, with one hash, of the keys that entries read.
  size_t retries_waiting_ = 0;
  size_t in_flight_ = 0;
  uint64_t submissions_ = 0;
  size_t offered_ = 0;  // The sum of the `room` of the requests in flight.
  size_t offered_to_reads_ = 0;
  RoomEstimator room_;
  CommandTimer timer_;
};

}  // namespace frontend
