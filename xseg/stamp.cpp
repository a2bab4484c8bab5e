#include "xseg/stamp.hpp"

#include <fmt/format.h>

#include "xseg/os/error.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/os/mapping.hpp"

namespace xseg {

void write_stamp(FileStamp& stamp, uint64_t magic, uint32_t version) {
  stamp.version = version;
  stamp.magic.store(magic, std::memory_order_release);
}

void check_stamp(int fd, size_t bytes, uint64_t magic, uint32_t version, std::string_view what) {
  const auto size = static_cast<size_t>(status_of(fd, "a segment file").st_size);
  if (size >= sizeof(FileStamp)) {
    const Mapping mapping(fd, sizeof(FileStamp));
    const auto& stamp = *reinterpret_cast<const FileStamp*>(mapping.bytes().data());
    if (stamp.magic.load(std::memory_order_acquire) != magic) {
      throw Error(fmt::format("{} is not a Skerry file, or was never finished", what));
    }
    if (stamp.version != version) {
      throw Error(fmt::format(
          "{} has layout version {}, and this program reads {}. Use the release that made it.",
          what, stamp.version, version));
    }
  }
  if (size < bytes) throw Error(fmt::format("{} is cut short, at {} bytes", what, size));
}

}  // namespace xseg
