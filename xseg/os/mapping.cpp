#include "xseg/os/mapping.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>

#include <boost/interprocess/mapped_region.hpp>

#include "xseg/os/error.hpp"

namespace xseg {
namespace {

namespace ipc = boost::interprocess;

constexpr size_t kHugePage = size_t{2} << 20;
constexpr int kMadviseCollapse = 25;  // MADV_COLLAPSE, from Linux 6.1; glibc 2.36 lacks the name.

struct MappableFd {
  ipc::mapping_handle_t get_mapping_handle() const { return {fd, false}; }

  int fd;
};

// Returns a free address range that starts on a huge page boundary. At any other address, the
// kernel maps huge pages as small ones.
void* aligned_address(size_t bytes) {
  size_t space = bytes + kHugePage;
  void* address = ::mmap(nullptr, space, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (address == MAP_FAILED) return nullptr;
  ::munmap(address, space);
  return std::align(kHugePage, bytes, address, space);
}

std::shared_ptr<ipc::mapped_region> map(int fd, size_t bytes, ipc::mode_t mode, void* address) {
  try {
    return std::make_shared<ipc::mapped_region>(MappableFd{fd}, mode, 0, bytes, address);
  } catch (const ipc::interprocess_exception& error) {
    if (address != nullptr) return map(fd, bytes, mode, nullptr);  // Another thread took the range.
    throw Error("cannot map {} MiB of shared memory: {}", bytes >> 20, error.what());
  }
}

}  // namespace

Mapping::Mapping(int fd, size_t bytes, Access access)
    : region_(map(fd, bytes, access == Access::kRead ? ipc::read_only : ipc::read_write,
                  aligned_address(bytes))),
      bytes_(static_cast<std::byte*>(region_->get_address()), bytes) {}

bool reserve_pages(int fd, size_t start, size_t bytes) {
  const auto at = static_cast<off_t>(start);
  return TEMP_FAILURE_RETRY(::fallocate(fd, 0, at, static_cast<off_t>(bytes))) == 0;
}

void free_pages(int fd, size_t start, size_t bytes) {
  ::fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(start),
              static_cast<off_t>(bytes));
}

bool reserve_new_file(int fd, size_t bytes) {
  checked(::ftruncate(fd, static_cast<off_t>(bytes)), "size a shared memory file");
  // Shared memory seldom gets huge pages by itself. MADV_COLLAPSE makes one from a range that has
  // at least one page, and is cheapest when it has exactly one. If that fails, small pages are
  // used.
  const Mapping mapping(fd, bytes);
  for (size_t at = 0; at + kHugePage <= bytes; at += kHugePage) {
    if (::pwrite(fd, "", 1, static_cast<off_t>(at)) != 1) return false;
    if (::madvise(&mapping.bytes()[at], kHugePage, kMadviseCollapse) != 0 && errno != EAGAIN) break;
  }
  return reserve_pages(fd, 0, bytes);
}

void prefault(std::span<std::byte> memory) {
  const auto page = static_cast<size_t>(::getpagesize());
  const size_t lead = reinterpret_cast<uintptr_t>(memory.data()) % page;
  // Before Linux 5.14 this fails, and the faults come later instead.
  ::madvise(memory.data() - lead, memory.size() + lead, MADV_POPULATE_WRITE);
}

}  // namespace xseg
