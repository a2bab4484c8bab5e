#pragma once

#include "peers/common/net/stream.hpp"
#include "peers/monitor/http.hpp"
#include "xseg/loop.hpp"

namespace monitor {

// One connection, which has one question and its answer. No call blocks.
class Caller final : public xseg::Watcher {
 public:
  static constexpr std::chrono::seconds kLongestStay{30};

  Caller(xseg::Fd socket, int64_t now_ns);

  int fd() const { return stream_.fd(); }
  bool is_on_loopback() const { return net::Address::remote_of(fd()).is_loopback(); }
  void on_ready(uint32_t events) override { stream_.note(events); }

  // Moves some bytes. True if it should be called again without a wait.
  bool advance();
  // From when it is whole until it is answered.
  const std::optional<http::Question>& question() const { return question_; }
  void answer(const http::Answer& answer);
  bool is_finished(int64_t now_ns) const;

 private:
  enum class Stage : uint8_t { kAsking, kWaiting, kHearing, kLeaving };

  void look_for_question();

  net::Stream stream_;
  int64_t deadline_ns_;
  Stage stage_ = Stage::kAsking;
  bytes::ByteBuffer input_;
  bytes::ByteBuffer output_;
  std::optional<http::Question> question_;
};

}  // namespace monitor
