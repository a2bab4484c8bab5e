#pragma once

// HTTP/1, with one request on each connection. cpp-httplib parses and formats it in memory, so that
// the sockets stay on the peer's event loop. Nothing here does I/O.

#include <optional>
#include <string>
#include <string_view>

namespace monitor::http {

// The limit on a request's head: its request line and headers.
constexpr size_t kLongestHead = 8192;

struct Request {
  std::string method;
  std::string path;  // Decoded, and without its query.
  std::string host;  // The Host header.
};

struct Response {
  int status = 200;
  std::string body{};
  std::string_view type = "text/plain; charset=utf-8";
};

// Returns the head that `input` starts with, if it is complete and within the limit.
std::optional<std::string_view> head_in(std::string_view input);
// Parses a head. Returns nothing if it is not a valid request.
std::optional<Request> read(std::string_view head);
// Returns the bytes of the response to a head. An invalid head is treated as a GET.
std::string write(std::string_view head, const Response& response);

}  // namespace monitor::http
