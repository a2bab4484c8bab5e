#pragma once

#include <memory>
#include <mutex>

#include "peers/common/security/passwords.hpp"
#include "peers/frontend/settings.hpp"

namespace frontend {

// The certificate and the passwords that are in force. Any thread may call.
class Credentials {
 public:
  // All three throw xseg::Error. After a reload that fails, the old ones stay.
  explicit Credentials(const Settings& settings);
  void reload_tls();
  void reload_passwords();

  // Null if the settings ask for none.
  std::shared_ptr<const security::TlsContext> tls() const;
  std::shared_ptr<const security::Passwords> passwords() const;
  uint64_t seconds_since_tls_was_loaded() const;

 private:
  const Settings& settings_;
  mutable std::mutex mutex_;
  std::shared_ptr<const security::TlsContext> tls_;
  std::chrono::steady_clock::time_point tls_loaded_;
  std::shared_ptr<const security::Passwords> passwords_;
};

}  // namespace frontend
