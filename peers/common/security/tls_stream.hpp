#pragma once

#include <span>
#include <string_view>

#include "peers/common/security/tls_context.hpp"

struct ssl_st;

namespace security {

// The server's end of TLS on a non-blocking socket. The first reads do the handshake.
class TlsStream {
 public:
  enum class Stop : uint8_t {
    kDone,     // All the bytes were moved.
    kBlocked,  // Try again when the socket is ready, in either direction.
    kEnded,
    kFailed,
  };
  struct Progress {
    size_t bytes;
    Stop stop;
  };

  TlsStream(const TlsContext& context, int fd);
  TlsStream(const TlsStream&) = delete;
  TlsStream& operator=(const TlsStream&) = delete;
  // Says goodbye, if that takes no waiting.
  ~TlsStream();

  Progress read(std::span<char> room);
  // After kBlocked, the next call must start with the bytes that were left.
  Progress write(std::string_view bytes);
  bool has_shaken_hands() const;

 private:
  template <typename Step>
  Progress move(size_t total, Step step);

  ssl_st* ssl_;
  bool failed_;
};

}  // namespace security
