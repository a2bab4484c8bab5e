#include "tools/ring/survey/local_secret.hpp"

#include <fcntl.h>
#include <sys/random.h>

#include <array>
#include <filesystem>

#include <fmt/format.h>

#include "peers/common/ring/store_schemes.hpp"
#include "peers/common/security/secret_file.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/os/text_file.hpp"
#include "xseg/segment.hpp"

namespace skerry::ring_tool {
namespace {

xseg::Fd open_secret_at(const std::string& path) {
  return xseg::Fd(::open(path.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC | O_NOCTTY));
}

std::string new_secret() {
  std::array<unsigned char, 32> bytes{};
  xseg::checked(::getentropy(bytes.data(), bytes.size()), "draw the ring's secret");
  return fmt::format("{:02x}\n", fmt::join(bytes, ""));
}

// Creates the file atomically. If several processes try at once, the first one wins.
void make_secret_at(const std::string& path, const std::string& text) {
  const std::string action = "make the ring's secret " + xseg::quoted(path);
  std::string draft = path + ".XXXXXX";
  const xseg::Fd file(xseg::checked(::mkostemp(draft.data(), O_CLOEXEC), action));
  errno = ENOSPC;  // A short write sets no errno, and means that the disk is full.
  const bool is_there =
      ::write(file.get(), text.data(), text.size()) == static_cast<ssize_t>(text.size()) &&
      ::fsync(file.get()) == 0 && (::link(draft.c_str(), path.c_str()) == 0 || errno == EEXIST);
  const int error = errno;
  ::unlink(draft.c_str());
  errno = error;
  if (!is_there) xseg::throw_errno(action);
}

bool is_private(const xseg::Fd& file, const std::string& path) {
  const struct stat status = xseg::status_of(file.get(), xseg::quoted(path));
  return S_ISREG(status.st_mode) && status.st_uid == ::geteuid() &&
         (status.st_mode & (S_IRWXG | S_IRWXO)) == 0;
}

}  // namespace

std::string local_secret_path(const std::string& store) {
  if (store.starts_with(ring::kFileScheme)) {
    const std::string list = store.substr(ring::kFileScheme.size());
    std::error_code error;
    const std::string found = std::filesystem::weakly_canonical(list, error);
    return (error ? list : found) + ".secret";
  }
  // The path depends only on the ring's name, because nodes may list etcd's servers differently.
  const size_t slash = store.find('/', store.find("//") + 2);
  const std::string name = slash == std::string::npos ? "" : store.substr(slash + 1);
  return fmt::format("/dev/shm/skerry.ring-{:016x}.secret", xseg::hash_key(name, 0));
}

xseg::Fd open_or_make_local_secret(const std::string& store) {
  const std::string path = local_secret_path(store);
  xseg::Fd file = open_secret_at(path);
  if (!file && errno == ENOENT) {
    make_secret_at(path, new_secret());
    file = open_secret_at(path);
  }
  if (!file && errno != EACCES && errno != ELOOP) xseg::throw_errno("open " + xseg::quoted(path));
  if (file && is_private(file, path)) return file;
  throw xseg::Error(fmt::format(
      "the ring's secret {} is not a file that only this user can read. Run all nodes as one "
      "user, and remove the file while none runs; or give each a --secret-file.",
      xseg::quoted(path)));
}

void restore_local_secret(const std::string& path, const xseg::Fd& secret) {
  if (::access(path.c_str(), F_OK) == 0) return;
  make_secret_at(path, xseg::read_file(secret.get(), path, security::SecretFiles::kLargest));
}

xseg::Fd open_local_secret(const std::string& store) {
  const std::string path = local_secret_path(store);
  xseg::Fd file = open_secret_at(path);
  if (!file) return {};
  const struct stat status = xseg::status_of(file.get(), xseg::quoted(path));
  return S_ISREG(status.st_mode) && status.st_size != 0 ? std::move(file) : xseg::Fd();
}

std::string inherited_path_of(const xseg::Fd& secret) {
  return fmt::format("/proc/self/fd/{}", secret.get());
}

}  // namespace skerry::ring_tool
