#include "peers/frontend/passwords.hpp"

#include <fmt/format.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include "xseg/os/error.hpp"
#include "xseg/os/host_name.hpp"
#include "xseg/os/text_file.hpp"

namespace frontend {

Passwords::Passwords(std::string_view text, const std::string& path, Format format) {
  const std::string realm = "@" + xseg::host_name();
  size_t number = 0;
  for (const std::string_view line : xseg::lines_of(text, path)) {
    ++number;
    if (xseg::trimmed(line).empty() || line.starts_with('#')) continue;
    const auto about_line = [&](std::string_view words) {
      return fmt::format("{} line {}: {}", xseg::quoted(path), number, words);
    };
    const size_t colon = line.find(':');
    if (colon == std::string_view::npos && format == Format::kAuthFile)
      throw xseg::Error(about_line("write each line as user:password"));
    const std::string_view user = line.substr(0, colon);
    const std::string_view password = line.substr(std::min(user.size() + 1, line.size()));
    if (user.empty() || xseg::trimmed(password).empty()) {
      warnings_.push_back(about_line("skipped, because it lacks a user or a password"));
      continue;
    }
    if (format == Format::kAuthFile && user.find(' ') != std::string_view::npos) {
      warnings_.push_back(about_line("skipped, because a text login's user cannot hold a space"));
      continue;
    }
    if (xseg::trimmed(user) != user || xseg::trimmed(password) != password) {
      warnings_.push_back(
          about_line("white space at either end of the user or the password is part of it"));
    }
    digests_.push_back(digest_of(user, password));
    if (format == Format::kSaslDatabase && user.ends_with(realm))
      digests_.push_back(digest_of(user.substr(0, user.size() - realm.size()), password));
  }
  if (digests_.empty()) {
    throw xseg::Error(fmt::format("{} names no user{}. Add a line user:password.",
                                  xseg::quoted(path),
                                  warnings_.empty() ? "" : " (" + warnings_.front() + ")"));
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

}  // namespace frontend
