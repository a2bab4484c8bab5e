#pragma once

#include <array>
#include <string>
#include <string_view>
#include <vector>

namespace security {

// The users of a file of "user:password" lines. The password is all of the line after the first
// colon. It keeps only digests.
class Passwords {
 public:
  enum class Format : uint8_t {
    kAuthFile,
    kSaslDatabase,  // MEMCACHED_SASL_PWDB, where a name may end in "@" and this host's name.
  };

  // Throws xseg::Error, which names the line but shows nothing of it.
  Passwords(std::string_view text, const std::string& path, Format format);

  // Its time tells nothing of which user exists, or how much of a password is right.
  bool accepts(std::string_view user, std::string_view password) const;
  // Of lines that were skipped, or that may not mean what they seem to. They show nothing of them.
  const std::vector<std::string>& warnings() const { return warnings_; }

 private:
  using Digest = std::array<unsigned char, 32>;

  static Digest digest_of(std::string_view user, std::string_view password);

  std::vector<Digest> digests_;
  std::vector<std::string> warnings_;
};

}  // namespace security
