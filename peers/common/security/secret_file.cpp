#include "peers/common/security/secret_file.hpp"

#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"

namespace security {

constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";

SecretFiles::SecretFiles(const xseg::Config& config) {
  for (const auto& [fd, path] : config.pairs("opened"))
    opened_[path] = static_cast<int>(xseg::read_number("--opened", fd, 0, INT32_MAX, false));
}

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

std::string SecretFiles::read_secret(const std::string& path) const {
  std::string bytes = read(path);
  const bool is_marked_wide = bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff");
  if (is_marked_wide && bytes.find('\0') != std::string::npos)
    throw xseg::Error(xseg::quoted(path) + " is UTF-16. Save it as UTF-8.");
  if (bytes.starts_with(kByteOrderMark)) bytes.erase(0, kByteOrderMark.size());
  std::erase(bytes, '\r');
  const std::string_view secret = xseg::trimmed(bytes);
  if (secret.empty()) {
    throw xseg::Error(xseg::quoted(path) +
                      " holds no secret. Make one with `openssl rand -hex 32`.");
  }
  return std::string(secret);
}

std::string SecretFiles::read_login(const std::string& path) const {
  std::string login = read(path);
  if (login.starts_with(kByteOrderMark)) login.erase(0, kByteOrderMark.size());
  login.resize(std::min(login.size(), login.find_first_of("\r\n")));
  const size_t colon = login.find(':');
  if (colon == std::string::npos)
    throw xseg::Error(xseg::quoted(path) + " does not start with user:password");
  login[colon] = ' ';
  return login;
}

}  // namespace security
