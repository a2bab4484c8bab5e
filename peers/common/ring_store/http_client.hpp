#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>

namespace ring {

// Posts JSON to one server with libcurl, over a connection that it keeps open. It uses no proxy,
// whatever the environment says. One thread calls it at a time.
class HttpClient {
 public:
  // The contents of PEM files. Only `authorities` are trusted. The other two may be empty.
  struct Tls {
    std::string authorities;
    std::string certificate{};
    std::string key{};
  };

  struct Response {
    std::string failure{};  // Why there is no response, in words that follow the server's name.
    bool was_sent = false;  // If not, the server cannot have got the request.
    long status = 0;
    std::string body{};
  };

  // `timeout` is for making a connection, and again for each wait for the server's next bytes.
  HttpClient(std::string host, uint16_t port, const std::optional<Tls>& tls,
             std::chrono::milliseconds timeout);

  // Blocks. A request that is not repeatable is sent at most once. `authorization` may be empty.
  Response post(const std::string& path, const std::string& json, const std::string& authorization,
                bool is_repeatable);

 private:
  // "HOST:PORT" or "[IPv6]:PORT".
  std::string place() const;
  // For CURLOPT_RESOLVE. Throws xseg::Error.
  std::string look_up() const;

  std::string host_;
  uint16_t port_;
  bool uses_tls_;
  std::chrono::milliseconds timeout_;
  bool has_answered_ = false;                     // The last request.
  std::unique_ptr<void, void (*)(void*)> multi_;  // It owns the connection.
  std::unique_ptr<void, void (*)(void*)> easy_;
};

}  // namespace ring
