#include "xseg/state_file.hpp"

#include "xseg/os/file_status.hpp"

namespace xseg {

std::optional<StateFile> StateFile::provide(const Directory& directory, const std::string& name,
                                            uint64_t magic, uint32_t version, size_t header_bytes,
                                            size_t bytes) {
  const bool exists = directory.has_file(name);
  Fd fd = exists ? directory.open_file(name) : directory.create_file(name);
  if (version_in(fd.get(), directory.path(name)) != 0)
    check_stamp(fd.get(), header_bytes, magic, version, directory.path(name));
  if (!reserve_pages(fd.get(), 0, bytes)) {
    if (!exists) directory.remove_file(name);
    return std::nullopt;
  }
  const auto size = static_cast<size_t>(status_of(fd.get(), "a peer's file").st_size);
  return StateFile(std::move(fd), size);
}

bool StateFile::is_current() const {
  const auto status = status_of(fd(), "a peer's file");
  return status.st_nlink != 0 && status.st_size == std::ssize(memory());
}

}  // namespace xseg
