#include "xseg/stamp.hpp"

#include <unistd.h>

#include <fmt/format.h>

#include "xseg/os/error.hpp"
#include "xseg/os/file_status.hpp"

namespace xseg {

void write_stamp(FileStamp& stamp, uint64_t magic, uint32_t version) {
  stamp.version = version;
  stamp.magic.store(magic, std::memory_order_release);
}

uint32_t version_in(int fd, std::string_view what) {
  FileStamp stamp{};
  checked(::pread(fd, &stamp, sizeof stamp, 0), fmt::format("read {}", what));
  return stamp.magic == 0 ? 0 : std::max(stamp.version, 1U);
}

void check_stamp(int fd, size_t bytes, uint64_t magic, uint32_t version, std::string_view what) {
  // Read with pread, not through a mapping: an unfinished file may lack the page, and /dev/shm may
  // be full.
  FileStamp stamp{};
  if (checked(::pread(fd, &stamp, sizeof stamp, 0), fmt::format("read {}", what)) == sizeof stamp) {
    if (stamp.magic != magic) throw Error("{} is not a Skerry file, or was never finished", what);
    if (stamp.version != version) {
      throw Error(
          "{} has layout version {}, and this program reads {}. Use the release that made it.",
          what, stamp.version, version);
    }
  }
  const auto size = static_cast<size_t>(status_of(fd).st_size);
  if (size < bytes) throw Error("{} is cut short, at {} bytes", what, size);
}

}  // namespace xseg
