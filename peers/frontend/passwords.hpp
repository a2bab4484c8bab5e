#pragma once

#include <array>
#include <string>
#include <string_view>
#include <vector>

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

  // Its running time does not reveal whether a user exists, or how much of a password is right.
  bool accepts(std::string_view user, std::string_view password) const;
  // Warnings about lines that were skipped or look mistaken. They never quote a line.
  const std::vector<std::string>& warnings() const { return warnings_; }

 private:
  using Digest = std::array<unsigned char, 32>;

  static Digest digest_of(std::string_view user, std::string_view password);

  std::vector<Digest> digests_;
  std::vector<std::string> warnings_;
};

}  // namespace frontend
