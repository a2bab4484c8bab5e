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

constexpr std::array<unsigned char, 6> kSessionContext{'s', 'k', 'e', 'r', 'r', 'y'};

// Clears OpenSSL's error queue. Unless `success`, throws xseg::Error with OpenSSL's reason.
void require(bool success, const std::string& problem) {
  const char* const reason = ERR_reason_error_string(ERR_peek_last_error());
  ERR_clear_error();
  if (!success)
    throw xseg::Error(reason == nullptr ? problem : fmt::format("{} ({})", problem, reason));
}

Owned<BIO> stream_of(const std::string& bytes) {
  return {BIO_new_mem_buf(bytes.data(), static_cast<int>(bytes.size())), BIO_free_all};
}

// Without this callback, OpenSSL would prompt on the terminal for a passphrase.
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

void trust(SSL_CTX* context, const std::string& path, const SecretFiles& files) {
  for (const Owned<X509>& authority : certificates_in(path, files)) {
    require(X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get()) == 1 &&
                SSL_CTX_add_client_CA(context, authority.get()) == 1,
            "cannot use the certificates in " + xseg::quoted(path));
  }
}

void verify_clients(SSL_CTX* context, const TlsSettings& settings, const SecretFiles& files) {
  constexpr int kRequire = SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT;
  constexpr std::array kModes{SSL_VERIFY_NONE, SSL_VERIFY_PEER, kRequire,
                              kRequire | SSL_VERIFY_CLIENT_ONCE};
  SSL_CTX_set_verify(context, kModes.at(settings.verify_mode), nullptr);
  // With no authority, every certificate is refused.
  if (!settings.ca_cert.empty()) trust(context, settings.ca_cert, files);
}

// The identity of the pre-shared key. A change to how the key is derived needs a new identity.
constexpr std::string_view kKeyName = "skerry shared secret 1";
// PBKDF2 iterations. An eavesdropper can test guesses at the secret, and these slow each guess.
constexpr int kKeyRounds = 100'000;

const unsigned char* key_name() { return reinterpret_cast<const unsigned char*>(kKeyName.data()); }

// The ex_data index at which a context keeps its pre-shared key, as an SSL_SESSION.
int shared_key_index() {
  static const int index = SSL_CTX_get_ex_new_index(
      0, nullptr, nullptr, nullptr, [](void*, void* key, CRYPTO_EX_DATA*, int, long, void*) {
        SSL_SESSION_free(static_cast<SSL_SESSION*>(key));
      });
  return index;
}

SSL_SESSION* shared_key_of(SSL* ssl) {
  return SSL_SESSION_dup(
      static_cast<SSL_SESSION*>(SSL_CTX_get_ex_data(SSL_get_SSL_CTX(ssl), shared_key_index())));
}

int offer_shared_key(SSL* ssl, const EVP_MD* /*digest*/, const unsigned char** name, size_t* size,
                     SSL_SESSION** key) {
  *name = key_name();
  *size = kKeyName.size();
  *key = shared_key_of(ssl);
  return 1;
}

int find_shared_key(SSL* ssl, const unsigned char* name, size_t size, SSL_SESSION** key) {
  const bool is_known = std::string_view(reinterpret_cast<const char*>(name), size) == kKeyName;
  *key = is_known ? shared_key_of(ssl) : nullptr;
  return 1;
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
  require(key != nullptr,
          xseg::quoted(path) + " holds no unencrypted private key. Name the key's file");
  require(
      SSL_CTX_use_PrivateKey(context, key.get()) == 1 && SSL_CTX_check_private_key(context) == 1,
      fmt::format("the key in {} is not that of the certificate in {}", xseg::quoted(path),
                  xseg::quoted(settings.chain_cert)));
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
  SSL_CTX_set_session_id_context(context, kSessionContext.data(), kSessionContext.size());
  // The protocol says where each command ends, so a missing close_notify cannot truncate one.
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
  verify_clients(context, settings, files);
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

TlsContext TlsContext::for_shared_secret(std::string_view secret) {
  TlsSettings settings;
  settings.min_version = 3;
  TlsContext shared(settings);
  SSL_CTX* const context = shared.get();
  const std::string problem = "OpenSSL cannot use a shared secret";
  require(SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256") == 1, problem);
  const SSL_CIPHER* const cipher = sk_SSL_CIPHER_value(SSL_CTX_get_ciphers(context), 0);

  Owned<SSL_SESSION> key(SSL_SESSION_new(), SSL_SESSION_free);
  std::array<unsigned char, 32> bytes{};
  const bool is_made =
      key != nullptr &&
      PKCS5_PBKDF2_HMAC(secret.data(), static_cast<int>(secret.size()), key_name(), kKeyName.size(),
                        kKeyRounds, EVP_sha256(), bytes.size(), bytes.data()) == 1 &&
      SSL_SESSION_set1_master_key(key.get(), bytes.data(), bytes.size()) == 1 &&
      SSL_SESSION_set1_id_context(key.get(), kSessionContext.data(), kSessionContext.size()) == 1 &&
      SSL_SESSION_set_cipher(key.get(), cipher) == 1 &&
      SSL_SESSION_set_protocol_version(key.get(), TLS1_3_VERSION) == 1;
  OPENSSL_cleanse(bytes.data(), bytes.size());
  require(is_made && SSL_CTX_set_ex_data(context, shared_key_index(), key.release()) == 1, problem);

  SSL_CTX_set_psk_use_session_callback(context, offer_shared_key);
  SSL_CTX_set_psk_find_session_callback(context, find_shared_key);
  // No authority is trusted, so a server that sends a certificate in place of the key is refused.
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
  SSL_CTX_set_num_tickets(context, 0);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  return shared;
}

}  // namespace security
