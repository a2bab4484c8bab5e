#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>

namespace ring {

// Posts JSON to one HTTP server with libcurl, over a connection that it keeps open. It ignores any
// proxy that the environment names. Only one thread may call it at a time.
class HttpClient {
 public:
  // The contents of PEM files. Only `authorities` are trusted. The certificate and key may be
  // empty.
  struct Tls {
    std::string authorities;
    std::string certificate{};
    std::string key{};
  };

  struct Response {
    std::string failure{};  // Why there is no response, worded to follow the server's name.
    bool was_sent = false;  // If false, the server cannot have received the request.
    long status = 0;
    std::string body{};
  };

  HttpClient(const std::string& host, uint16_t port, const std::optional<Tls>& tls);

  // The timeout is for making a connection, and again for each wait for the server's next bytes.
  void set_timeout(std::chrono::milliseconds timeout) { timeout_ = timeout; }

  // Sends a request and waits for the response. A request that is not repeatable is sent at most
  // once. `authorization` may be empty.
  Response post(const std::string& path, const std::string& json, const std::string& authorization,
                bool is_repeatable);

 private:
  // Looks the host up, and returns an entry for CURLOPT_RESOLVE. Throws xseg::Error.
  std::string look_up() const;

  std::string host_and_port_;  // "HOST:PORT" or "[IPv6]:PORT".
  uint16_t port_;
  bool uses_tls_;
  std::chrono::milliseconds timeout_{};
  bool has_answered_ = false;                     // The last request got a response.
  std::unique_ptr<void, void (*)(void*)> multi_;  // Owns the connection.
  std::unique_ptr<void, void (*)(void*)> easy_;
};

}  // namespace ring
