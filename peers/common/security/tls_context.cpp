#include "peers/common/security/tls_context.hpp"

#include <array>
#include <vector>

#include <fmt/format.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include "xseg/os/error.hpp"

namespace security {
namespace {

template <typename T>
using Owned = std::unique_ptr<T, void (*)(T*)>;

void require(bool success, const std::string& problem) {
  const char* const reason = ERR_reason_error_string(ERR_peek_last_error());
  ERR_clear_error();
  if (!success)
    throw xseg::Error(reason == nullptr ? problem : fmt::format("{} ({})", problem, reason));
}

Owned<BIO> stream_of(const std::string& bytes) {
  return {BIO_new_mem_buf(bytes.data(), static_cast<int>(bytes.size())), BIO_free_all};
}

// Without this, OpenSSL would ask the terminal.
int no_passphrase(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*user*/) { return -1; }

std::vector<Owned<X509>> certificates_in(const std::string& path, const SecretFiles& files) {
  const std::string bytes = files.read(path);
  const Owned<BIO> stream = stream_of(bytes);
  std::vector<Owned<X509>> certificates;
  while (X509* const next = PEM_read_bio_X509(stream.get(), nullptr, no_passphrase, nullptr)) {
    certificates.emplace_back(next, X509_free);
  }
  const bool reached_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
  require(reached_end && !certificates.empty(),
          xseg::quoted(path) + " does not hold PEM certificates");
  return certificates;
}

void use_identity(SSL_CTX* context, const TlsSettings& settings, const SecretFiles& files) {
  const auto chain = certificates_in(settings.chain_cert, files);
  const std::string unusable =
      "cannot use the certificates in " + xseg::quoted(settings.chain_cert);
  require(SSL_CTX_use_certificate(context, chain.front().get()) == 1, unusable);
  for (size_t i = 1; i < chain.size(); ++i)
    require(SSL_CTX_add1_chain_cert(context, chain[i].get()) == 1, unusable);

  const std::string& path = settings.key.empty() ? settings.chain_cert : settings.key;
  std::string bytes = files.read(path);
  const Owned<EVP_PKEY> key(
      settings.key_is_der
          ? d2i_PrivateKey_bio(stream_of(bytes).get(), nullptr)
          : PEM_read_bio_PrivateKey(stream_of(bytes).get(), nullptr, no_passphrase, nullptr),
      EVP_PKEY_free);
  OPENSSL_cleanse(bytes.data(), bytes.size());
  require(key != nullptr, xseg::quoted(path) + " holds no unencrypted private key. Check ssl_key");
  require(
      SSL_CTX_use_PrivateKey(context, key.get()) == 1 && SSL_CTX_check_private_key(context) == 1,
      fmt::format("the key in {} is not that of the certificate in {}", xseg::quoted(path),
                  xseg::quoted(settings.chain_cert)));
}

void trust(SSL_CTX* context, const std::string& path, const SecretFiles& files) {
  for (const Owned<X509>& authority : certificates_in(path, files)) {
    require(X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get()) == 1 &&
                SSL_CTX_add_client_CA(context, authority.get()) == 1,
            "cannot use the certificates in " + xseg::quoted(path));
  }
}

void judge_clients(SSL_CTX* context, const TlsSettings& settings, const SecretFiles& files) {
  constexpr int kRequire = SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT;
  constexpr std::array kModes{SSL_VERIFY_NONE, SSL_VERIFY_PEER, kRequire,
                              kRequire | SSL_VERIFY_CLIENT_ONCE};
  SSL_CTX_set_verify(context, kModes.at(settings.verify_mode), nullptr);
  if (settings.ca_cert.empty()) {
    require(settings.verify_mode == 0, "ssl_verify_mode needs ssl_ca_cert, to judge clients by");
    return;
  }
  trust(context, settings.ca_cert, files);
}

}  // namespace

TlsContext::TlsContext(const TlsSettings& settings)
    : context_(SSL_CTX_new(TLS_method()), SSL_CTX_free) {
  SSL_CTX* const context = get();
  require(context != nullptr, "cannot start OpenSSL");
  require(SSL_CTX_set_min_proto_version(context, TLS1_VERSION + settings.min_version) == 1,
          "OpenSSL refuses that ssl_min_version");
  require(
      settings.ciphers.empty() || SSL_CTX_set_cipher_list(context, settings.ciphers.c_str()) == 1,
      "ssl_ciphers names no cipher that OpenSSL has");
  // The protocol says where each command ends, so a missing close alert can cut nothing short.
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                SSL_MODE_RELEASE_BUFFERS);
  SSL_CTX_set_read_ahead(context, 1);
}

TlsContext::TlsContext(const TlsSettings& settings, const SecretFiles& files)
    : TlsContext(settings) {
  SSL_CTX* const context = get();
  require(!settings.chain_cert.empty(), "TLS needs a certificate. Add -o ssl_chain_cert=FILE");
  use_identity(context, settings, files);
  judge_clients(context, settings, files);
  constexpr std::array<unsigned char, 6> kSessionOwner{'s', 'k', 'e', 'r', 'r', 'y'};
  SSL_CTX_set_session_id_context(context, kSessionOwner.data(), kSessionOwner.size());
  SSL_CTX_set_session_cache_mode(
      context, settings.session_cache ? SSL_SESS_CACHE_SERVER : SSL_SESS_CACHE_OFF);
}

TlsContext TlsContext::for_client(const TlsSettings& settings, const SecretFiles& files) {
  TlsContext client(settings);
  SSL_CTX* const context = client.get();
  if (!settings.chain_cert.empty()) use_identity(context, settings, files);
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
  if (settings.ca_cert.empty()) {
    require(SSL_CTX_set_default_verify_paths(context) == 1, "cannot read the system's authorities");
  } else {
    trust(context, settings.ca_cert, files);
  }
  return client;
}

}  // namespace security
