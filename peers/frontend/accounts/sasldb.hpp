#pragma once

#include <map>
#include <mutex>
#include <optional>
#include <string>

#include "peers/frontend/accounts/identity.hpp"

namespace frontend {

// The logins in the Cyrus SASL database that `saslpasswd2` writes. libsasl2 finds it as it does for
// memcached: by the sasldb_path of memcached.conf, in a folder of SASL_CONF_PATH. A process may
// have one at a time. Any thread may call.
class Sasldb {
 public:
  // Throws xseg::Error if the configuration asks for anything but a sasldb.
  Sasldb();
  Sasldb(const Sasldb&) = delete;
  Sasldb& operator=(const Sasldb&) = delete;
  ~Sasldb();

  // Forgets the passwords that were looked up. Throws xseg::Error instead if the database cannot be
  // read.
  void reload();
  // Looks the user up in the database.
  bool accepts(const Identity& identity);
  // The same, but a password that was looked up since the last `reload` counts too.
  bool still_accepts(const Identity& identity);

 private:
  // Returns libsasl2's code, and sets `digest` if the user has a password. Hold `mutex_`.
  static int look_up(const std::string& user, std::optional<Identity::Digest>& digest);

  std::string path_;
  std::mutex mutex_;  // It also serialises the calls to libsasl2.
  std::map<std::string, Identity::Digest> looked_up_;
};

}  // namespace frontend
