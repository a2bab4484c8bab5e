#include "peers/monitor/http.hpp"

#include <httplib.h>

namespace monitor::http {
namespace {

// The page runs only its own script, and can reach only this server.
constexpr const char* kContentPolicy =
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

// One request and its response.
class Exchange final : httplib::Server, httplib::Stream {
 public:
  // `handle` is not called if the head is no request.
  Exchange(std::string_view head, const Handler& handle) : input_(head) {
    set_pre_routing_handler([&handle](const httplib::Request& asked, httplib::Response& response) {
      handle(asked, response);
      return HandlerResponse::Handled;
    });
    bool is_closed = false;
    // Answers are small, so they go whole and plain.
    process_request(*this, true, is_closed, [](httplib::Request& asked) {
      asked.ranges.clear();
      asked.headers.erase("Accept-Encoding");
      asked.headers.erase("Expect");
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
  // A line that ends with no CR is refused, but that should not have to wait.
  const size_t bare = input.find("\n\n");
  const size_t proper = input.find("\n\r\n");
  if (bare == proper) return std::nullopt;
  return input.substr(0, bare < proper ? bare + 2 : proper + 3);
}

std::optional<Question> read(std::string_view head) {
  std::optional<Question> question;
  const Exchange exchange(head, [&](const httplib::Request& asked, httplib::Response&) {
    question = {asked.method, asked.path, asked.get_header_value("Host")};
  });
  return question;
}

std::string write(std::string_view head, const Answer& answer) {
  const auto fill = [&](const httplib::Request&, httplib::Response& response) {
    response.status = answer.status;
    response.set_content(answer.body, std::string(answer.type));
    response.set_header("Allow", "GET, HEAD");
    response.set_header("Cache-Control", "no-store");
    response.set_header("Content-Security-Policy", kContentPolicy);
    response.set_header("X-Content-Type-Options", "nosniff");
  };
  return Exchange(read(head) ? head : "GET / HTTP/1.1\r\n\r\n", fill).take_output();
}

}  // namespace monitor::http
