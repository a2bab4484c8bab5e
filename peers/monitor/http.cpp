#include "peers/monitor/http.hpp"

#include <httplib.h>

namespace monitor::http {
namespace {

// The status page may run only its own scripts, and may reach only this server.
constexpr const char* kContentPolicy =
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

// Runs cpp-httplib's server on one request in memory, and collects the response.
class Exchange final : httplib::Server, httplib::Stream {
 public:
  // Calls `handle`, unless the head is not a valid request.
  Exchange(std::string_view head, const Handler& handle) : input_(head) {
    set_pre_routing_handler([&handle](const httplib::Request& in, httplib::Response& out) {
      handle(in, out);
      return HandlerResponse::Handled;
    });
    bool is_closed = false;
    // Responses are small, so they are sent whole and not compressed.
    process_request(*this, true, is_closed, [](httplib::Request& in) {
      in.ranges.clear();
      in.headers.erase("Accept-Encoding");
      in.headers.erase("Expect");
    });
  }

  std::string take_output() { return std::move(output_); }

 private:
  bool is_readable() const override { return true; }
  bool is_writable() const override { return true; }
  ssize_t read(char* bytes, size_t size) override {
    const size_t count = input_.copy(bytes, size);
    input_.remove_prefix(count);
    return static_cast<ssize_t>(count);
  }
  ssize_t write(const char* bytes, size_t size) override {
    output_.append(bytes, size);
    return static_cast<ssize_t>(size);
  }
  void get_remote_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  void get_local_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  socket_t socket() const override { return 0; }

  std::string_view input_;
  std::string output_;
};

}  // namespace

std::optional<std::string_view> head_in(std::string_view input) {
  input = input.substr(0, kLongestHead);
  // Lines that end without a CR are invalid. They end a head too, so that the error comes at once.
  const size_t bare = input.find("\n\n");
  const size_t proper = input.find("\n\r\n");
  if (bare == proper) return std::nullopt;
  return input.substr(0, bare < proper ? bare + 2 : proper + 3);
}

std::optional<Request> read(std::string_view head) {
  std::optional<Request> request;
  const Exchange exchange(head, [&](const httplib::Request& in, httplib::Response&) {
    request = {in.method, in.path, in.get_header_value("Host")};
  });
  return request;
}

std::string write(std::string_view head, const Response& response) {
  const auto fill = [&](const httplib::Request&, httplib::Response& out) {
    out.status = response.status;
    out.set_content(response.body, std::string(response.type));
    out.set_header("Allow", "GET, HEAD");
    out.set_header("Cache-Control", "no-store");
    out.set_header("Content-Security-Policy", kContentPolicy);
    out.set_header("X-Content-Type-Options", "nosniff");
  };
  return Exchange(read(head) ? head : "GET / HTTP/1.1\r\n\r\n", fill).take_output();
}

}  // namespace monitor::http
