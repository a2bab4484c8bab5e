#pragma once

// HTTP/1, with one request on a connection. cpp-httplib reads and writes it, in memory, so that the
// sockets stay on the peer's event loop. Nothing here does I/O.

#include <optional>
#include <string>
#include <string_view>

namespace monitor::http {

constexpr size_t kLongestHead = 8192;

struct Question {
  std::string method;
  std::string path;  // Decoded, and without its query.
  std::string host;  // As the client has named this server.
};

struct Answer {
  int status = 200;
  std::string body{};
  std::string_view type = "text/plain; charset=utf-8";
};

// The request line and headers that `input` starts with, once they are whole.
std::optional<std::string_view> head_in(std::string_view input);
// Nothing if it is no request.
std::optional<Question> read(std::string_view head);
// All that is to be sent. To a head that is no request, it is as to a GET.
std::string write(std::string_view head, const Answer& answer);

}  // namespace monitor::http
