#include "peers/cached/items/file_pages.hpp"

#include <unistd.h>

#include <algorithm>
#include <utility>

#include "peers/common/items/cache_file.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/os/placement.hpp"

namespace cached {
namespace {

xseg::Mapping map_most(int fd, size_t bytes, size_t most_bytes) {
  try {
    return {fd, most_bytes};
  } catch (const xseg::Error&) {
    return {fd, bytes};
  }
}

}  // namespace

FilePages::FilePages(int fd, size_t bytes, size_t most_bytes, std::vector<unsigned> nodes)
    : fd_(fd),
      is_in_memory_(items::is_in_memory(fd)),
      mapping_(map_most(fd, bytes, most_bytes)),
      nodes_(std::move(nodes)) {}

size_t FilePages::file_size() const { return static_cast<size_t>(xseg::status_of(fd_).st_size); }

void FilePages::extend_to(size_t bytes) const {
  if (file_size() >= bytes) return;
  xseg::checked(::ftruncate(fd_, static_cast<off_t>(bytes)), "extend the file of items");
}

bool FilePages::reserve(size_t offset, size_t bytes) const {
  // Prefaulting a file on a disk would dirty every page.
  if (!is_in_memory_) return xseg::reserve_pages(fd_, offset, bytes);
  if (!xseg::reserve_huge_pages(fd_, memory().data(), offset, bytes)) return false;
  prefault(offset, bytes, {});
  return true;
}

void FilePages::prefault_existing(const std::stop_token& stop) const {
  if (!is_in_memory_) return;
  for (off_t start = 0, end = 0; !stop.stop_requested(); start = end) {
    start = ::lseek(fd_, start, SEEK_DATA);
    if (start < 0) return;
    end = std::min(::lseek(fd_, start, SEEK_HOLE), std::ssize(memory()));
    if (end <= start) return;
    prefault(static_cast<size_t>(start), static_cast<size_t>(end - start), stop);
  }
}

void FilePages::prefault(size_t offset, size_t bytes, const std::stop_token& stop) const {
  xseg::prefault_on_nodes(memory().subspan(offset, bytes), nodes_, stop, offset);
}

}  // namespace cached
