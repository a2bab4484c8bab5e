#include "peers/monitor/connection.hpp"

#include <fmt/format.h>

namespace monitor {

bool Connection::advance(int64_t now_ns) {
  if (stage_ == Stage::kWriting && stream_.can_write()) {
    stream_.write(output_);
    if (!output_.empty()) return stream_.can_write();
    stream_.stop_writing();
    stage_ = Stage::kClosing;
  }
  // Closing with unread input would make the kernel reset the connection, and lose the response.
  if (stage_ == Stage::kClosing) input_.consume(input_.view().size());
  if ((stage_ != Stage::kReading && stage_ != Stage::kClosing) || !stream_.can_read()) return false;
  if (stream_.read(input_, 0) == 0 || stage_ != Stage::kReading) return true;
  if (const std::optional<std::string_view> head = http::head_in(input_.view())) {
    stage_ = Stage::kWaiting;
    asked_ns_ = now_ns;
    request_ = http::read(*head);
    if (!request_) respond({400, "This port speaks HTTP/1, and that was no request.\n"});
  } else if (input_.view().size() >= http::kLongestHead) {
    respond({431, fmt::format("A request may have up to {} bytes.\n", http::kLongestHead)});
  }
  return true;
}

void Connection::respond(const http::Response& response) {
  output_.append(http::write(http::head_in(input_.view()).value_or(""), response));
  request_.reset();
  stage_ = Stage::kWriting;
}

bool Connection::is_finished(int64_t now_ns) const {
  const bool needs_response = stage_ == Stage::kWaiting || stage_ == Stage::kWriting;
  return now_ns - opened_ns_ >= kLifetimeNs || stream_.is_broken() ||
         (stream_.at_end() && !needs_response);
}

}  // namespace monitor
