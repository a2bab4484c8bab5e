#include "peers/common/security/secret_file.hpp"

#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"

namespace security {

void SecretFiles::close_all() {
  for (const auto& [path, fd] : opened_) ::close(fd);
  opened_.clear();
}

std::string SecretFiles::read(const std::string& path) const {
  xseg::Fd fd;
  try {
    fd = xseg::open_to_read(path);
  } catch (const xseg::Error&) {
    if (!opened_.contains(path)) throw;
  }
  return xseg::read_file(fd ? fd.get() : opened_.at(path), path, kLargest);
}

}  // namespace security
