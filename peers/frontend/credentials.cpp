#include "peers/frontend/credentials.hpp"

namespace frontend {

using security::Passwords;

Credentials::Credentials(const Settings& settings) : settings_(settings) {
  reload_tls();
  reload_passwords();
}

void Credentials::reload_tls() {
  if (!settings_.uses_tls) return;
  auto fresh = std::make_shared<const security::TlsContext>(settings_.tls, settings_.secret_files);
  const std::lock_guard lock(mutex_);
  tls_ = std::move(fresh);
  tls_loaded_ = std::chrono::steady_clock::now();
}

void Credentials::reload_passwords() {
  if (!settings_.rules.needs_login) return;
  const bool is_sasl = settings_.auth_file.empty();
  const std::string& path = is_sasl ? settings_.sasl_file : settings_.auth_file;
  auto fresh = std::make_shared<const Passwords>(
      settings_.secret_files.read(path), path,
      is_sasl ? Passwords::Format::kSaslDatabase : Passwords::Format::kAuthFile);
  const std::lock_guard lock(mutex_);
  passwords_ = std::move(fresh);
}

std::shared_ptr<const security::TlsContext> Credentials::tls() const {
  const std::lock_guard lock(mutex_);
  return tls_;
}

std::shared_ptr<const Passwords> Credentials::passwords() const {
  const std::lock_guard lock(mutex_);
  return passwords_;
}

uint64_t Credentials::seconds_since_tls_was_loaded() const {
  const std::lock_guard lock(mutex_);
  return static_cast<uint64_t>((std::chrono::steady_clock::now() - tls_loaded_) /
                               std::chrono::seconds(1));
}

}  // namespace frontend
