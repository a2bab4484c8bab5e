#pragma once

#include <map>
#include <string>

#include "xseg/settings/config.hpp"

namespace security {

// Reads the files that hold keys and passwords.
//
// A server may be started as root, with files that only root can read, and run as another user. So
// each file may come with a descriptor that was opened for it, which serves at the start if the
// path cannot be opened.
class SecretFiles {
 public:
  static constexpr size_t kLargest = size_t{4} << 20;

  SecretFiles() = default;
  // Takes the descriptors of --opened. Throws xseg::UsageError.
  explicit SecretFiles(const xseg::Config& config);

  // From now on only the paths are used, so a file that was replaced is never read in its old form.
  void close_all();

  // Throws xseg::Error, whose message holds nothing of the contents.
  std::string read(const std::string& path) const;
  // The same for a file that is one secret, of text or of any bytes. What editors add is left out:
  // a byte-order mark, carriage returns, and white space at either end.
  std::string read_secret(const std::string& path) const;

 private:
  std::map<std::string, int> opened_;
};

}  // namespace security
