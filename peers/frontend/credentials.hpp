#pragma once

#include <map>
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

  // For a TLS listener of the settings. Each kind has a context of its own, so that a session which
  // began with no client certificate cannot be resumed where one is required.
  std::shared_ptr<const security::TlsContext> tls(net::Tls kind) const;
  // Null if the settings ask for none.
  std::shared_ptr<const security::Passwords> passwords() const;
  uint64_t seconds_since_tls_was_loaded() const;
  // What lets in more clients, or fewer, than the operator may expect.
  std::vector<std::string> warnings() const;

 private:
  const Settings& settings_;
  mutable std::mutex mutex_;
  std::map<net::Tls, std::shared_ptr<const security::TlsContext>> tls_;
  std::chrono::steady_clock::time_point tls_loaded_;
  std::shared_ptr<const security::Passwords> passwords_;
};

}  // namespace frontend
