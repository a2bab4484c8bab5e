#include "peers/common/security/tls_stream.hpp"

#include <openssl/err.h>
#include <openssl/ssl.h>

namespace security {

TlsStream::TlsStream(const TlsContext& context, int fd)
    : ssl_(SSL_new(context.get())), failed_(ssl_ == nullptr || SSL_set_fd(ssl_, fd) != 1) {
  if (!failed_) SSL_set_accept_state(ssl_);
}

TlsStream::~TlsStream() {
  if (!failed_ && has_shaken_hands()) SSL_shutdown(ssl_);
  SSL_free(ssl_);
  ERR_clear_error();
}

template <typename Step>
TlsStream::Progress TlsStream::move(size_t total, Step step) {
  size_t done = 0;
  while (!failed_ && done < total) {
    size_t count = 0;
    ERR_clear_error();  // What one connection left in the thread's queue would be blamed on the
                        // next.
    if (step(done, &count) == 1) {
      done += count;
      continue;
    }
    const int error = SSL_get_error(ssl_, 0);
    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE)
      return {done, Stop::kBlocked};
    if (error == SSL_ERROR_ZERO_RETURN) return {done, Stop::kEnded};
    failed_ = true;
  }
  return {done, failed_ ? Stop::kFailed : Stop::kDone};
}

TlsStream::Progress TlsStream::read(std::span<char> room) {
  return move(room.size(), [&](size_t done, size_t* count) {
    return SSL_read_ex(ssl_, &room[done], room.size() - done, count);
  });
}

TlsStream::Progress TlsStream::write(std::string_view bytes) {
  return move(bytes.size(), [&](size_t done, size_t* count) {
    return SSL_write_ex(ssl_, &bytes[done], bytes.size() - done, count);
  });
}

bool TlsStream::has_shaken_hands() const {
  return ssl_ != nullptr && SSL_is_init_finished(ssl_) == 1;
}

}  // namespace security
