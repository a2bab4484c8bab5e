#pragma once

#include <array>
#include <string>
#include <string_view>

namespace frontend {

// What a client logged in with. It has only a digest of the password, but is enough to tell later
// whether the login is still valid.
struct Identity {
  using Digest = std::array<unsigned char, 32>;

  static Identity of(std::string_view user, std::string_view password);
  bool operator==(const Identity&) const = default;
  // Compares the digests, in a time that does not depend on them.
  bool has_digest(const Digest& other) const;

  std::string user{};  // As the client wrote it.
  Digest digest{};     // Of the user and the password.
};

// The realm of SASL users: the name that this host had when the process first asked.
const std::string& own_realm();
// In SASL, "ann" and "ann@" with that realm are one user. Returns the short form.
std::string_view without_own_realm(std::string_view user);

}  // namespace frontend
