#include "peers/common/security/tls_stream.hpp"

#include <cerrno>
#include <system_error>

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

namespace security {

TlsStream::TlsStream(const TlsContext& context, int fd) : ssl_(SSL_new(context.get()), SSL_free) {
  if (ssl_ == nullptr || SSL_set_fd(ssl_.get(), fd) != 1) {
    failure_ = "OpenSSL has no memory";
    return;
  }
  SSL_set_accept_state(ssl_.get());
}

TlsStream::TlsStream(const TlsContext& context, int fd, const std::string& host)
    : TlsStream(context, fd) {
  if (has_failed()) return;
  SSL* const ssl = ssl_.get();
  SSL_set_connect_state(ssl);
  SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host.c_str()) == 1) return;
  // An empty name would switch the check off.
  if (host.empty() || SSL_set1_host(ssl, host.c_str()) != 1 ||
      SSL_set_tlsext_host_name(ssl, host.c_str()) != 1) {
    failure_ = "no certificate can be for that host name";
  }
}

void TlsStream::send_close_notify() {
  if (has_failed() || !is_handshake_done()) return;
  if ((SSL_get_shutdown(ssl_.get()) & SSL_SENT_SHUTDOWN) == 0) SSL_shutdown(ssl_.get());
  ERR_clear_error();
}

std::string TlsStream::reason(int error_number) const {
  const unsigned long error = ERR_peek_last_error();
  if (ERR_GET_REASON(error) == SSL_R_CERTIFICATE_VERIFY_FAILED) {
    return std::string("TLS: the certificate is refused: ") +
           X509_verify_cert_error_string(SSL_get_verify_result(ssl_.get()));
  }
  if (const char* const text = ERR_reason_error_string(error)) return std::string("TLS: ") + text;
  return error_number == 0 ? "TLS: cut short" : std::generic_category().message(error_number);
}

template <typename Step>
TlsStream::Progress TlsStream::transfer(size_t total, Step step) {
  size_t done = 0;
  while (!has_failed() && done < total) {
    size_t count = 0;
    handshake_succeeded_ = handshake_succeeded_ || is_handshake_done();
    // An error that another connection left in the thread's queue would be blamed on this one.
    ERR_clear_error();
    if (step(done, &count) == 1) {
      done += count;
      continue;
    }
    const int error_number = errno;
    const int error = SSL_get_error(ssl_.get(), 0);
    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE)
      return {done, Stop::kBlocked};
    if (error == SSL_ERROR_ZERO_RETURN) return {done, Stop::kEnded};
    failure_ = reason(error_number);
  }
  return {done, has_failed() ? Stop::kFailed : Stop::kDone};
}

TlsStream::Progress TlsStream::read(std::span<char> buffer) {
  return transfer(buffer.size(), [&](size_t done, size_t* count) {
    return SSL_read_ex(ssl_.get(), &buffer[done], buffer.size() - done, count);
  });
}

TlsStream::Progress TlsStream::write(std::string_view bytes) {
  return transfer(bytes.size(), [&](size_t done, size_t* count) {
    return SSL_write_ex(ssl_.get(), &bytes[done], bytes.size() - done, count);
  });
}

bool TlsStream::is_handshake_done() const {
  return ssl_ != nullptr && SSL_is_init_finished(ssl_.get()) == 1;
}

}  // namespace security
