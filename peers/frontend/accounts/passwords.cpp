#include "peers/frontend/accounts/passwords.hpp"

#include <fmt/format.h>

#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"

namespace frontend {

Passwords::Passwords(std::string_view text, const std::string& path, Format format) {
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
    const std::string_view name = format == Format::kAuthFile ? user : without_own_realm(user);
    digests_.emplace(name, Identity::of(user, password).digest);
    if (name != user && !name.empty()) digests_.emplace(name, Identity::of(name, password).digest);
  }
  if (digests_.empty()) {
    throw xseg::Error(fmt::format("{} names no user{}. Add a line user:password.",
                                  xseg::quoted(path),
                                  warnings_.empty() ? "" : " (" + warnings_.front() + ")"));
  }
}

const std::string* Passwords::user_of(const Identity& identity) const {
  const std::string* found = nullptr;
  for (const auto& [user, digest] : digests_) found = identity.has_digest(digest) ? &user : found;
  return found;
}

}  // namespace frontend
