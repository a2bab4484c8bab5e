#include "peers/common/security/passwords.hpp"

#include <unistd.h>

#include <fmt/format.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"

namespace security {
namespace {

std::string this_host() {
  std::array<char, 256> name{};
  ::gethostname(name.data(), name.size() - 1);
  return name.data();
}

}  // namespace

Passwords::Passwords(std::string_view text, const std::string& path, Format format) {
  const std::string realm = "@" + this_host();
  size_t number = 0;
  for (const std::string_view line : xseg::lines_of(text, path)) {
    ++number;
    if (xseg::trimmed(line).empty() || line.starts_with('#')) continue;
    const size_t colon = line.find(':');
    if (colon == std::string_view::npos || colon == 0 || colon + 1 == line.size()) {
      throw xseg::Error(
          fmt::format("{} line {}: write each line as user:password", xseg::quoted(path), number));
    }
    if (format == Format::kAuthFile && line.find(' ') != std::string_view::npos) {
      throw xseg::Error(fmt::format(
          "{} line {}: a text login cannot carry a space. Remove it from the user and the "
          "password, and from the end of the line.",
          xseg::quoted(path), number));
    }
    std::vector users{line.substr(0, colon)};
    std::vector passwords{line.substr(colon + 1)};
    if (format == Format::kSaslDatabase) {
      if (users[0].ends_with(realm)) users.push_back(users[0].substr(0, colon - realm.size()));
      passwords.push_back(passwords[0].substr(0, passwords[0].find(':')));
    }
    for (const std::string_view user : users) {
      for (const std::string_view password : passwords)
        digests_.push_back(digest_of(user, password));
    }
  }
  if (digests_.empty()) {
    throw xseg::Error(
        fmt::format("{} names no user. Add a line user:password.", xseg::quoted(path)));
  }
}

bool Passwords::accepts(std::string_view user, std::string_view password) const {
  const Digest offered = digest_of(user, password);
  bool found = false;
  for (const Digest& digest : digests_)
    found |= CRYPTO_memcmp(digest.data(), offered.data(), digest.size()) == 0;
  return found && !user.empty() && !password.empty();
}

Passwords::Digest Passwords::digest_of(std::string_view user, std::string_view password) {
  const std::string both = fmt::format("{} {}{}", user.size(), user, password);
  Digest digest{};
  SHA256(reinterpret_cast<const unsigned char*>(both.data()), both.size(), digest.data());
  return digest;
}

}  // namespace security
