#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "peers/frontend/settings.hpp"

namespace frontend {

// The current TLS contexts and accounts, which can be reloaded while the frontend runs. Any thread
// may call.
class Credentials {
 public:
  // The constructor and `reload_tls` throw xseg::Error. A failed reload leaves the old data in use.
  explicit Credentials(const Settings& settings);
  void reload_tls();

  // The context for one of the TLS listeners. Each kind has its own, so that a TLS session which
  // began with no client certificate cannot be resumed where one is required.
  std::shared_ptr<const security::TlsContext> tls(net::Tls kind) const;
  // It has no account if clients need no password.
  Accounts& accounts() { return accounts_; }
  uint64_t seconds_since_tls_was_loaded() const;
  // Warnings about settings that admit more clients, or fewer, than the operator may expect.
  std::vector<std::string> warnings() const;

 private:
  Accounts accounts_;
  const Settings& settings_;
  mutable std::mutex mutex_;
  std::map<net::Tls, std::shared_ptr<const security::TlsContext>> tls_;
  std::chrono::steady_clock::time_point tls_loaded_;
};

}  // namespace frontend
