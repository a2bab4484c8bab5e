#include "peers/common/memcached/blocking/key_file.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <fmt/format.h>

#include "xseg/os/error.hpp"

namespace memcached::blocking {
namespace {

std::string folder_for_keys() {
  const char* const folder = std::getenv("TMPDIR");
  return folder != nullptr && *folder != '\0' ? folder : "/tmp";
}

// Returns null, with errno set, on failure.
std::FILE* make_unlinked_file(const std::string& folder) {
  std::string path = folder + "/skerry-keys-XXXXXX";
  const int fd = ::mkostemp(path.data(), O_CLOEXEC);
  if (fd < 0) return nullptr;
  ::unlink(path.c_str());
  return ::fdopen(fd, "w+");
}

}  // namespace

KeyFile::KeyFile() : folder_(folder_for_keys()), file_(make_unlinked_file(folder_), std::fclose) {
  require(file_ != nullptr);
}

void KeyFile::rewind() {
  require(std::fflush(file_.get()) == 0 && std::fseek(file_.get(), 0, SEEK_SET) == 0);
}

void KeyFile::require(bool success) const {
  if (success) return;
  xseg::throw_errno(fmt::format("keep the list of keys in {} (TMPDIR)", xseg::quoted(folder_)));
}

}  // namespace memcached::blocking
