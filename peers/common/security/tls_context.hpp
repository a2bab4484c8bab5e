#pragma once

#include <memory>
#include <string>

#include "peers/common/security/secret_file.hpp"

struct ssl_ctx_st;

namespace security {

// With memcached's numbers.
struct TlsSettings {
  std::string chain_cert;
  std::string key;  // Empty if it is in the chain's file.
  bool key_is_der = false;
  std::string ca_cert;
  std::string ciphers;
  unsigned verify_mode = 0;  // None, request, require, or require once.
  unsigned min_version = 2;  // TLS 1.0 to 1.3.
  bool session_cache = false;
};

// One end's certificate and rules. It never changes, so any thread may use it; connections that
// were made with it keep it alive.
class TlsContext {
 public:
  // For a server. This and the next throw xseg::Error.
  TlsContext(const TlsSettings& settings, const SecretFiles& files);
  // It verifies servers against `ca_cert`, or the system's authorities if that is empty, and
  // presents `chain_cert` if that is given. `verify_mode` and `session_cache` are for servers.
  static TlsContext for_client(const TlsSettings& settings, const SecretFiles& files);
  // For either end: TLS 1.3 with a key that is made from the secret, and a fresh key exchange, so
  // that the secret opens no recording. No certificate is shown, and none is accepted.
  static TlsContext for_shared_secret(std::string_view secret);

  ssl_ctx_st* get() const { return context_.get(); }

 private:
  // What both ends have in common.
  explicit TlsContext(const TlsSettings& settings);

  std::shared_ptr<ssl_ctx_st> context_;
};

}  // namespace security
