#include "tools/skerry/memcached_file.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>

#include <fmt/format.h>

#include "xseg/os/fd.hpp"
#include "xseg/os/file_status.hpp"
#include "xseg/os/retry.hpp"

namespace skerry {
namespace {

constexpr off_t kMemcachedPageBytes = 1 << 20;

// The first bytes of a slab page of a 64-bit memcached. An item, a chunk of a large item and a free
// chunk all begin with these fields. In an unused page they are all zero.
struct PageStart {
  bool operator==(const PageStart&) const = default;

  bool is_plausible() const {
    const auto is_address = [](uint64_t link) {
      return link == 0 || (link >> 32 != 0 && link >> 57 == 0);
    };
    return std::ranges::all_of(links, is_address) && flags >> 13 == 0 && slab_class % 64 != 0;
  }

  std::array<uint64_t, 3> links;
  std::array<uint16_t, 7> times_and_sizes;
  uint16_t flags;
  uint8_t slab_class;
};
static_assert(offsetof(PageStart, slab_class) == 40);

std::string metadata_path(const std::string& path) { return path + ".meta"; }

bool has_metadata(const std::string& path) {
  constexpr std::string_view kFirstLine = "Tmain\n";
  const xseg::Fd file(
      ::open(metadata_path(path).c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK));
  std::string start(kFirstLine.size(), '\0');
  return ::pread(file.get(), start.data(), start.size(), 0) > 0 && start == kFirstLine;
}

}  // namespace

bool is_memcached_file(int fd, const std::string& path) {
  const off_t size = xseg::status_of(fd, xseg::quoted(path)).st_size;
  if (size == 0 || size % kMemcachedPageBytes != 0) return false;
  if (has_metadata(path)) return true;
  bool has_page_in_use = false;
  for (off_t at = 0; at < size; at += kMemcachedPageBytes) {
    PageStart start{};
    xseg::checked(::pread(fd, &start, sizeof start, at), "read " + xseg::quoted(path));
    if (start == PageStart{}) continue;
    if (!start.is_plausible()) return false;
    has_page_in_use = true;
  }
  return has_page_in_use;
}

// The kernel refuses a write lease with EAGAIN while the file is open elsewhere.
void check_not_open_elsewhere(int fd, const std::string& path) {
  ::fcntl(fd, F_SETSIG, SIGURG);  // A lease break sends SIGIO by default, which is fatal.
  const auto is_ours_alone = [fd] {
    return ::fcntl(fd, F_SETLEASE, F_WRLCK) == 0 || errno != EAGAIN;
  };
  if (!xseg::retry_for(std::chrono::seconds(2), is_ours_alone)) {
    throw xseg::Error(
        fmt::format("{} is open in another process, such as a running memcached. Stop that first, "
                    "or give -e another file.",
                    xseg::quoted(path)));
  }
  ::fcntl(fd, F_SETLEASE, F_UNLCK);
}

void remove_memcached_metadata(const std::string& path) {
  if (!has_metadata(path)) return;
  xseg::checked(::unlink(metadata_path(path).c_str()),
                "remove memcached's " + xseg::quoted(metadata_path(path)));
}

}  // namespace skerry
