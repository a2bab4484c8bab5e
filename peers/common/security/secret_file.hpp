#pragma once

#include <map>
#include <string>

#include "xseg/settings/config.hpp"

namespace security {

// Reads the files that hold keys and passwords.
//
// A server may be started as root, with files that only root can read, and run as another user. So
// the supervisor may pass an open descriptor for each file. During start-up, that descriptor is
// read if the path cannot be opened.
class SecretFiles {
 public:
  static constexpr size_t kLargest = size_t{4} << 20;

  SecretFiles() = default;
  // Takes the descriptors of --opened. Throws xseg::UsageError.
  explicit SecretFiles(const xseg::Config& config);

  // Closes the descriptors. Later reads use only the paths, so they never see the old contents of a
  // file that was replaced.
  void close_all();

  // Returns the whole file. Throws xseg::Error, whose message never quotes the contents.
  std::string read(const std::string& path) const;
  // As `read`, for a file that holds one secret, as text or binary. It strips what editors add:
  // a byte-order mark, carriage returns, and white space at either end.
  std::string read_secret(const std::string& path) const;
  // Reads a file whose first line is "user:password". Returns "user password", as a login sends it.
  std::string read_login(const std::string& path) const;

 private:
  std::map<std::string, int> opened_;
};

}  // namespace security
