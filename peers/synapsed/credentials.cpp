#include "peers/synapsed/credentials.hpp"

#include "xseg/log.hpp"

namespace synapsed {
namespace {

constexpr size_t kShortestGoodSecret = 16;

security::TlsContext context_for_secret_in(const std::string& path,
                                           const security::SecretFiles& files) {
  const std::string secret = files.read_secret(path);
  if (secret.size() < kShortestGoodSecret) {
    xseg::log(xseg::Level::kWarning,
              "the secret in " + xseg::quoted(path) +
                  " is short enough to be guessed. Make one with `openssl rand -hex 32`.");
  }
  return security::TlsContext::for_shared_secret(secret);
}

}  // namespace

void Credentials::load(const Settings& settings) {
  if (!settings.uses_tls()) return;
  security::TlsSettings tls = settings.tls;
  tls.verify_mode = 2;  // The other side must show a certificate.
  tls.min_version = 3;
  const bool is_shared = !settings.has_certificates();
  const auto server = is_shared ? context_for_secret_in(settings.secret_file, settings.files)
                                : security::TlsContext(tls, settings.files);
  const auto client = is_shared ? server : security::TlsContext::for_client(tls, settings.files);
  const std::lock_guard lock(mutex_);
  server_ = server;
  client_ = client;
}

void Credentials::secure(net::Stream& stream, const std::string& dialed_host) const {
  const std::lock_guard lock(mutex_);
  if (server_ && dialed_host.empty()) stream.use_tls(*server_);
  if (client_ && !dialed_host.empty()) stream.use_tls_as_client(*client_, dialed_host);
}

}  // namespace synapsed
