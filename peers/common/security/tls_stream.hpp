#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "peers/common/security/tls_context.hpp"

struct ssl_st;

namespace security {

// One end of TLS on a non-blocking socket. The first reads and writes do the handshake.
// The caller owns the socket, which must outlive the stream.
class TlsStream {
 public:
  enum class Stop : uint8_t {
    kDone,     // All the bytes were moved.
    kBlocked,  // Try again when the socket is ready, in either direction.
    kEnded,    // The other end has closed the connection.
    kFailed,
  };
  struct Progress {
    size_t bytes;
    Stop stop;
  };

  // The server's end.
  TlsStream(const TlsContext& context, int fd);
  // The client's end. A certificate must be for `host`, which is a name or an IP address.
  TlsStream(const TlsContext& context, int fd, const std::string& host);
  TlsStream(TlsStream&&) = default;
  ~TlsStream() { send_close_notify(); }

  Progress read(std::span<char> buffer);
  // After kBlocked, the next call must start with the bytes that were left.
  Progress write(std::string_view bytes);
  // Sends close_notify, if the socket accepts it without blocking.
  void send_close_notify();

  bool is_handshake_done() const;
  bool has_failed_handshake() const { return has_failed() && !handshake_succeeded_; }
  // The reason for a kFailed, for a log line.
  const std::string& failure() const { return failure_; }

 private:
  template <typename Step>
  Progress transfer(size_t total, Step step);
  bool has_failed() const { return !failure_.empty(); }
  std::string reason(int error_number) const;

  std::unique_ptr<ssl_st, void (*)(ssl_st*)> ssl_;
  std::string failure_;
  bool handshake_succeeded_ = false;  // OpenSSL forgets the handshake after a fatal error.
};

}  // namespace security
