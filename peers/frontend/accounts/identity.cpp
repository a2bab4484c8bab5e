#include "peers/frontend/accounts/identity.hpp"

#include <fmt/format.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include "xseg/os/host_name.hpp"

namespace frontend {

Identity Identity::of(std::string_view user, std::string_view password) {
  const std::string both = fmt::format("{} {}{}", user.size(), user, password);
  Identity identity{std::string(user)};
  SHA256(reinterpret_cast<const unsigned char*>(both.data()), both.size(), identity.digest.data());
  return identity;
}

bool Identity::has_digest(const Digest& other) const {
  return CRYPTO_memcmp(digest.data(), other.data(), digest.size()) == 0;
}

const std::string& own_realm() {
  static const std::string realm = xseg::host_name();
  return realm;
}

std::string_view without_own_realm(std::string_view user) {
  const size_t at = user.rfind('@');
  const bool has_it = at != std::string_view::npos && user.substr(at + 1) == own_realm();
  return has_it ? user.substr(0, at) : user;
}

}  // namespace frontend
