#include "peers/monitor/caller.hpp"

#include <fmt/format.h>

namespace monitor {
namespace {

std::optional<std::string_view> head_of(const bytes::ByteBuffer& input) {
  return http::head_in(input.view().substr(0, http::kLongestHead));
}

}  // namespace

Caller::Caller(xseg::Fd socket, int64_t now_ns)
    : stream_(std::move(socket)),
      deadline_ns_(now_ns + std::chrono::nanoseconds(kLongestStay).count()) {}

bool Caller::advance() {
  if (stage_ == Stage::kHearing && stream_.can_write()) {
    stream_.write(output_);
    if (!output_.empty()) return stream_.can_write();
    stream_.stop_writing();
    stage_ = Stage::kLeaving;
  }
  // Input that is left unread would make the kernel reset the connection, and lose the answer.
  if (stage_ == Stage::kLeaving) input_.consume(input_.view().size());
  if ((stage_ != Stage::kAsking && stage_ != Stage::kLeaving) || !stream_.can_read()) return false;
  if (stream_.read(input_, 0) != 0 && stage_ == Stage::kAsking) look_for_question();
  return true;
}

void Caller::look_for_question() {
  if (const std::optional<std::string_view> head = head_of(input_)) {
    stage_ = Stage::kWaiting;
    question_ = http::read(*head);
    if (!question_) answer({400, "This port speaks HTTP/1, and that was no request.\n"});
  } else if (input_.view().size() >= http::kLongestHead) {
    answer({431, fmt::format("A request may have up to {} bytes.\n", http::kLongestHead)});
  }
}

void Caller::answer(const http::Answer& answer) {
  output_.append(http::write(head_of(input_).value_or(""), answer));
  question_.reset();
  stage_ = Stage::kHearing;
}

bool Caller::is_finished(int64_t now_ns) const {
  const bool is_owed = stage_ == Stage::kWaiting || stage_ == Stage::kHearing;
  return now_ns >= deadline_ns_ || stream_.is_broken() || (stream_.at_end() && !is_owed);
}

}  // namespace monitor
