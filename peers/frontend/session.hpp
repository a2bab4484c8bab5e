#pragma once

#include <bitset>
#include <vector>

#include "peers/common/memcached/text_decoder.hpp"
#include "peers/common/memcached/text_encoder.hpp"
#include "peers/frontend/counters.hpp"
#include "peers/frontend/room_guess.hpp"
#include "xseg/request.hpp"

namespace frontend {

// One client's conversation: it turns input into requests, and their replies into output. It does
// no I/O.
//
// A window of commands is under way at once. The pipeline keeps the order of requests on one key,
// but a read may come back asking for more room, and be sent again. Hence:
//  1. Output is in the order of the commands. A reply that is early waits in private memory.
//  2. A write waits until no earlier read of its key is unanswered.
//  3. A read that is answered before an earlier read of its key is sent again after that one.
//  4. A request with no key goes alone, after all earlier replies and before all later commands.
//  5. Unsent output, early replies and offered room stay within a budget, give or take one value.
class Session {
 public:
  static constexpr size_t kWindow = 256;
  static constexpr size_t kBudget = size_t{256} << 10;

  // The session's surroundings.
  class Host {
   public:
    virtual xseg::KeyHash hash(std::string_view key) = 0;
    // False if there is no slot or buffer for now.
    virtual bool submit(xseg::Submission& submission) = 0;
    // Offers what follows the output. It must be sent or appended to the output before returning.
    virtual void send_through(std::string_view value, std::string_view tail) = 0;
    // Both are given the pipeline's answer to items::kStatsTopic.
    virtual std::vector<memcached::Stat> stats(std::string_view downstream) = 0;
    virtual void reset_stats(std::string_view downstream) = 0;

   protected:
    ~Host() = default;
  };

  // What has to happen before `advance` can do more.
  enum class Needs : uint8_t {
    kInput,
    kPool,
    kProgress,  // A reply, or less output.
    kEnd,       // The conversation is over.
    kNothing,   // `advance` goes on by itself, and never returns this.
  };

  Session(Host& host, xseg::Counters counters, size_t largest_value)
      : host_(host), counters_(counters), decoder_(largest_value) {}

  // Starts all the commands that it may, and takes them off `input`. Only after kInput may the
  // bytes that it was shown move or change.
  Needs advance(std::string_view& input, xseg::Seconds now);
  void on_reply(uint32_t tag, std::string_view key, const xseg::Result& result);

  bytes::ByteBuffer& output() { return output_; }
  size_t wanted_input() const { return decoder_.wanted(); }
  size_t in_flight() const { return in_flight_; }
  bool has_answered_all() const { return window_.empty(); }
  // Gives back memory that is not in use.
  void trim();

 private:
  enum class State : uint8_t { kInFlight, kAskAgain, kAnswered };

  struct Entry {
    xseg::KeyHash hash{};
    uint32_t held_at = 0;  // In `held_`: the reply, or until then the key of a read to ask again.
    uint32_t held_size = 0;
    uint32_t room = 0;
    xseg::Seconds expiry = xseg::kNever;
    memcached::ReplyForm form{};
    memcached::Call::Kind kind = memcached::Call::Kind::kReply;
    xseg::Op op = xseg::Op::kGet;
    State state = State::kAnswered;
    bool aborts_command = false;
  };

  size_t load() const { return output_.size() + held_.size() + offered_; }
  std::string_view held_by(const Entry& entry) const {
    return held_.view().substr(entry.held_at, entry.held_size);
  }
  Needs start(const memcached::Call& call);
  Needs start_request(memcached::Call::Kind kind, memcached::ReplyForm form,
                      const xseg::Command& command);
  void start_reply(std::string_view text);
  Needs ask_again();
  bool submit(size_t index, const xseg::Command& command);
  bool has_unanswered_read(xseg::KeyHash hash, size_t before) const;
  memcached::ReplyRest encode(bytes::ByteBuffer& out, const Entry& entry, std::string_view key,
                              const xseg::Result& result);
  void answer(size_t index, std::string_view key, const xseg::Result& result);
  void pass_head();

  Host& host_;
  xseg::Counters counters_;
  memcached::TextDecoder decoder_;
  const memcached::Call* next_call_ = nullptr;  // Decoded, and waiting for its turn.
  bytes::ByteBuffer output_;

  // The window fills up, and starts afresh once every entry has reached the output.
  std::vector<Entry> window_;
  size_t head_ = 0;  // The first entry that has not.
  bytes::ByteBuffer held_;
  std::bitset<1024> read_hashes_;  // A filter over the window's reads.
  bool asked_again_ = false;       // Whether any entry of the window has had to.
  size_t to_ask_again_ = 0;
  size_t in_flight_ = 0;
  size_t offered_ = 0;
  bool skipping_ = false;  // The rest of a command that failed.
  bool over_ = false;
  RoomGuess room_;
};

}  // namespace frontend
