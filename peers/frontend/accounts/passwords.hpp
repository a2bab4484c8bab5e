#pragma once

#include <map>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "peers/frontend/accounts/identity.hpp"

namespace frontend {

// The logins that a file of "user:password" lines allows. The password is the rest of the line
// after the first colon. Only digests are kept in memory.
class Passwords {
 public:
  enum class Format : uint8_t {
    kAuthFile,      // -Y
    kSaslDatabase,  // MEMCACHED_SASL_PWDB, where a name may end in "@" and this host's name.
  };

  // Parses `text`. `path` is for messages. Throws xseg::Error, which gives the number of a bad line
  // but never quotes it.
  Passwords(std::string_view text, const std::string& path, Format format);

  // Returns the user whose line allows this login, or null. A SASL user has no realm of this host.
  // Its running time does not reveal whether a user exists, or how much of a password is right.
  const std::string* user_of(const Identity& identity) const;
  bool accepts(std::string_view user, std::string_view password) const {
    return user_of(Identity::of(user, password)) != nullptr;
  }
  // Returns the users, as `user_of` names them.
  std::set<std::string, std::less<>> users() const {
    std::set<std::string, std::less<>> users;
    for (const auto& [user, digest] : digests_) users.insert(user);
    return users;
  }
  // Warnings about lines that were skipped or look mistaken. They never quote a line.
  const std::vector<std::string>& warnings() const { return warnings_; }

 private:
  std::multimap<std::string, Identity::Digest, std::less<>> digests_;  // By user.
  std::vector<std::string> warnings_;
};

}  // namespace frontend
