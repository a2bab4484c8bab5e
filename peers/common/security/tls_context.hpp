#pragma once

#include <memory>
#include <string>

#include "peers/common/security/secret_file.hpp"

struct ssl_ctx_st;

namespace security {

// The ssl_* settings. The numbers have the same meanings as in memcached.
struct TlsSettings {
  std::string chain_cert;
  std::string key;  // Empty if the key is in the chain's file.
  bool key_is_der = false;
  std::string ca_cert;
  std::string ciphers;
  unsigned verify_mode = 0;  // None, request, require, or require once.
  unsigned min_version = 2;  // TLS 1.0 to 1.3.
  bool session_cache = false;
};

// An OpenSSL context: the certificate and verification settings of a client or a server. It is
// immutable, so any thread may use it, and the connections that use it keep OpenSSL's part alive.
// Every way of making one throws xseg::Error if a file or a setting is wrong.
class TlsContext {
 public:
  // Makes a server's context.
  TlsContext(const TlsSettings& settings, const SecretFiles& files);
  // A client verifies servers against `ca_cert`, or the system's authorities if that is empty, and
  // presents `chain_cert` if that is given. `verify_mode` and `session_cache` are for servers.
  static TlsContext for_client(const TlsSettings& settings, const SecretFiles& files);
  // For either end: TLS 1.3 with a pre-shared key that is derived from the secret. Each connection
  // also does a key exchange, for forward secrecy. No certificate is sent or accepted.
  static TlsContext for_shared_secret(std::string_view secret);

  ssl_ctx_st* get() const { return context_.get(); }

 private:
  // Applies the settings that clients and servers share.
  explicit TlsContext(const TlsSettings& settings);

  std::shared_ptr<ssl_ctx_st> context_;
};

}  // namespace security
