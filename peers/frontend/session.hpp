#pragma once

#include <bitset>
#include <memory_resource>
#include <optional>
#include <vector>

#include "peers/common/memcached/codec.hpp"
#include "peers/frontend/bookmark.hpp"
#include "peers/frontend/counters.hpp"
#include "peers/frontend/errand.hpp"
#include "peers/frontend/room_guess.hpp"
#include "xseg/request.hpp"
#include "xseg/room_offer.hpp"

namespace frontend {

// One client's conversation: it turns input into requests, and their replies into output. It does
// no I/O.
//
// A window of commands is under way at once, and each reply that reaches the output makes room for
// another command. The pipeline keeps the order of requests on one key, but a read may come back
// asking for more room, and be sent again. Hence:
//  1. Output is in the order of the commands. A reply that is early waits in private memory.
//  2. Anything but a plain get waits until no earlier read of its key is unanswered.
//  3. A plain get that is answered before an earlier read of its key is sent again after that one,
//     unless it failed or its reply is final.
//  4. A command with no key goes alone, after all earlier replies and before all later commands.
//  5. Unsent output, early replies and offered room stay within a budget, give or take one value.
//  6. While the pool is low, the window is smaller, so a few deep pipelines cannot take it all.
class Session {
 public:
  static constexpr size_t kLargestWindow = 256;
  // For rule 6. A smaller one would break up usual batches, and so cost more system calls.
  static constexpr size_t kAssuredWindow = 32;
  static constexpr size_t kBudget = size_t{256} << 10;

  // The session's surroundings.
  class Host {
   public:
    virtual xseg::KeyHash hash(std::string_view key) = 0;
    // False if there is no slot or buffer for now.
    virtual bool submit(xseg::Submission& submission) = 0;
    // Whether the slots and buffers that are left are for sessions with little in flight.
    virtual bool is_pool_low() = 0;
    // Offers what follows the output. It must be sent or appended to the output before returning.
    virtual void send_through(std::string_view value, std::string_view tail) = 0;
    // Sees each request on a key that was answered.
    virtual void observe(xseg::Op op, std::string_view key, xseg::Status status) = 0;
    virtual bool accepts_login(std::string_view user, std::string_view password) = 0;
    virtual Errand errand_for(std::string_view admin_command) = 0;

   protected:
    ~Host() = default;
  };

  // What has to happen before `advance` can do more.
  enum class Needs : uint8_t {
    kInput,
    kPool,
    kProgress,  // A reply, less output, or the end of a pause.
    kEnd,       // The conversation is over.
    kNothing,   // `advance` goes on by itself, and never returns this.
  };

  // When the output should be sent. A batch is the commands that arrived together. To send its
  // replies together saves system calls at both ends, but no reply waits for a later batch.
  enum class Urgency : uint8_t {
    kNone,  // It holds no whole reply.
    kSoon,  // It holds a whole reply, and the rest of that batch is under way.
    kNow,
  };

  // `rules` and `memory` outlive the session. `window` is the most requests that it has under way.
  Session(Host& host, xseg::Counters counters, const memcached::Rules& rules, size_t window,
          std::pmr::memory_resource& memory)
      : host_(host),
        counters_(counters),
        rules_(rules),
        window_size_(std::min(window, kLargestWindow)),
        output_(memory),
        window_(&memory),
        held_(memory),
        early_(memory) {}

  // Starts all the commands that it may, and takes them off `input`. The bytes that it was shown
  // must not move or change while it is mid-command, which it never is after kInput.
  Needs advance(std::string_view& input, xseg::Seconds now);
  void on_reply(uint32_t tag, std::string_view key, const xseg::Result& result);

  bytes::ByteBuffer& output() { return output_; }
  Urgency urgency() const {
    if (output_.empty()) return Urgency::kNone;
    return in_flight_ == 0 || output_.size() >= kBudget / 4 ? Urgency::kNow : urgency_;
  }
  // The output was offered to the socket. What that refused goes as soon as it can.
  void note_write() { urgency_ = output_.empty() ? Urgency::kNone : Urgency::kNow; }
  size_t wanted_input() const { return codec_ ? codec_->wanted() : 0; }
  size_t in_flight() const { return in_flight_; }
  // How many replies have yet to reach the output, with those that came early.
  size_t pending() const { return window_.size() - head_; }
  bool has_answered_all() const { return window_.empty(); }
  bool is_mid_command() const {
    return next_call_ != nullptr || (codec_ && codec_->is_mid_command());
  }
  // Gives back the buffers that are empty.
  void release_buffers();

  // While it is paused, it finishes the commands that it has begun, and begins none that starts in
  // the last `late_bytes` of its input.
  void pause(size_t late_bytes = SIZE_MAX) { late_bytes_ = late_bytes; }
  void unpause() { late_bytes_.reset(); }
  bool is_paused() const { return late_bytes_.has_value(); }
  bool is_at_rest() const { return window_.empty() && !errand_ && !is_mid_command(); }
  // For a session at rest. The input and the time are for the caller to add.
  Bookmark bookmark() const;
  // Before any `advance`.
  void resume(const Bookmark& bookmark);

 private:
  enum class State : uint8_t { kInFlight, kAskAgain, kAnswered };

  // A part of `held_`.
  struct Held {
    uint32_t at = 0;
    uint32_t size = 0;
  };

  struct Entry {
    xseg::KeyHash hash{};
    uint64_t ticket = 0;  // See xseg::Status::kNeedsRoom.
    uint64_t new_cas = 0;
    memcached::ReplyForm form{};
    Held text;   // The call's.
    Held reply;  // Until there is one, the key of a read to ask again.
    uint32_t room = 0;
    // What it takes, beside its key, to ask a read again.
    xseg::Seconds expiry = xseg::kNever;
    xseg::Seconds create_expiry = xseg::kNever;
    xseg::Seconds refresh_before = xseg::kNever;
    uint32_t options = 0;
    xseg::Op op = xseg::Op::kGet;
    State state = State::kAnswered;
    bool aborts_command = false;
    bool lacked_room = false;
    bool was_asked_again = false;
    bool starts_batch = false;
  };

  size_t load() const { return output_.size() + held_.size() + offered_; }
  std::string_view view(Held held) const { return {held_.view().data() + held.at, held.size}; }
  size_t filter_bit(xseg::KeyHash hash) const { return raw(hash) % read_hashes_.size(); }
  bool must_yield_pool() { return in_flight_ >= kAssuredWindow && host_.is_pool_low(); }
  Entry& add_entry();
  void slide_window();
  Held hold(std::string_view bytes);
  Needs start(const memcached::Call& call);
  Needs start_request(const memcached::Call& call);
  void start_reply(std::string_view text);
  void log_in(const xseg::Command& login);
  void on_errand_reply(xseg::Result result);
  void take_errand_step(const xseg::Result* answer);
  Needs go_on_with_errand();
  void plan_to_ask_again(Entry& entry, std::string_view key, size_t size, bool needs_room);
  Needs ask_again();
  bool submit(size_t index, const xseg::Command& command);
  bool has_unanswered_read(xseg::KeyHash hash, size_t before) const;
  void on_answer(size_t index, std::string_view key, const xseg::Result& result);
  void answer(size_t index, std::string_view key, const xseg::Result& result);
  void pass_head();

  Host& host_;
  xseg::Counters counters_;
  const memcached::Rules& rules_;
  size_t window_size_;
  xseg::Seconds now_ = 0;
  std::unique_ptr<memcached::Codec> codec_;     // Chosen by the first byte.
  const memcached::Call* next_call_ = nullptr;  // Decoded, and waiting for its turn.
  bytes::ByteBuffer output_;
  Urgency urgency_ = Urgency::kNone;
  bool starts_batch_ = true;  // Whether the next entry does.

  // Entries before the head have reached the output. They are dropped when they are the majority,
  // so the window is empty exactly when every command has been answered.
  std::pmr::vector<Entry> window_;
  size_t usual_window_ = 0;  // Its capacity when it was last given back.
  size_t head_ = 0;
  uint32_t first_tag_ = 0;  // Tags count up from the window's first entry, and wrap around.
  bytes::ByteBuffer held_;
  bytes::ByteBuffer early_;        // Bytes on their way to `held_`.
  std::bitset<1024> read_hashes_;  // A filter over the window's reads.
  bool asked_again_ = false;       // Whether any entry of the window has had to.
  size_t to_ask_again_ = 0;
  size_t in_flight_ = 0;
  size_t offered_ = 0;
  bool skipping_ = false;  // The rest of a command that failed.
  bool over_ = false;
  std::optional<size_t> late_bytes_;
  RoomGuess room_;

  Errand errand_;  // While there is one, the window is empty.
  memcached::ReplyForm errand_form_;
  std::unique_ptr<Query> errand_query_;  // To send, or in flight.
  xseg::RoomOffer errand_room_;
};

}  // namespace frontend
