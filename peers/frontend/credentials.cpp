#include "peers/frontend/credentials.hpp"

namespace frontend {

Credentials::Credentials(const Settings& settings)
    : accounts_(settings.accounts,
                [&settings](const std::string& path) { return settings.secret_files.read(path); }),
      settings_(settings) {
  reload_tls();
}

void Credentials::reload_tls() {
  if (!settings_.uses_tls) return;
  decltype(tls_) fresh;
  const auto load = [&](net::ListenerOptions options) {
    if (!options.is_tls() || fresh.contains(options.tls)) return;
    security::TlsSettings tls = settings_.tls;
    tls.verify_mode = options.verify_mode(tls.verify_mode);
    fresh[options.tls] = std::make_shared<const security::TlsContext>(tls, settings_.secret_files);
  };
  load({.tls = net::Tls::kDefault});  // The files are checked even if no listener uses them.
  for (const net::ListenerOptions options : settings_.listener_options) load(options);
  const std::lock_guard lock(mutex_);
  tls_ = std::move(fresh);
  tls_loaded_ = std::chrono::steady_clock::now();
}

std::shared_ptr<const security::TlsContext> Credentials::tls(net::Tls kind) const {
  const std::lock_guard lock(mutex_);
  return tls_.at(kind);
}

uint64_t Credentials::seconds_since_tls_was_loaded() const {
  const std::lock_guard lock(mutex_);
  return static_cast<uint64_t>((std::chrono::steady_clock::now() - tls_loaded_) /
                               std::chrono::seconds(1));
}

std::vector<std::string> Credentials::warnings() const {
  std::vector<std::string> warnings = accounts_.warnings();
  bool some_ask = false;
  bool all_require = true;
  for (const net::ListenerOptions options : settings_.listener_options) {
    some_ask |= options.verify_mode(settings_.tls.verify_mode) != 0;
    all_require &= options.requires_certificate(settings_.tls.verify_mode);
  }
  if (some_ask && settings_.tls.ca_cert.empty()) {
    warnings.emplace_back(
        "every client certificate will be refused, because no authority is trusted. Add -o "
        "ssl_ca_cert=FILE.");
  }
  if (settings_.authenticates_clients() && !settings_.codec.needs_login && !all_require) {
    warnings.emplace_back(
        "only some listeners require a client certificate. The others give every item to whoever "
        "reaches them; add -Y or -S to require a password on all.");
  }
  return warnings;
}

}  // namespace frontend
