#include "xseg/os/mapping.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>

#include <boost/interprocess/mapped_region.hpp>

#include "xseg/os/error.hpp"
#include "xseg/os/file_status.hpp"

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

ipc::mode_t mode_for(Mapping::Access access) {
  if (access == Mapping::Access::kCopyOnWrite) return ipc::copy_on_write;
  return access == Mapping::Access::kRead ? ipc::read_only : ipc::read_write;
}

}  // namespace

Mapping::Mapping(int fd, size_t bytes, Access access)
    : region_(map(fd, bytes, mode_for(access), aligned_address(bytes))),
      bytes_(static_cast<std::byte*>(region_->get_address()), bytes) {}

bool reserve_pages(int fd, size_t start, size_t bytes) {
  const auto at = static_cast<off_t>(start);
  return TEMP_FAILURE_RETRY(::fallocate(fd, 0, at, static_cast<off_t>(bytes))) == 0;
}

// Shared memory seldom gets huge pages by itself. MADV_COLLAPSE makes one from a range that has at
// least one page, and is cheapest when it has exactly one. If that fails, small pages are used.
bool reserve_huge_pages(int fd, std::byte* base, size_t start, size_t bytes) {
  const size_t first = (start + kHugePage - 1) / kHugePage * kHugePage;
  for (size_t at = first; at + kHugePage <= start + bytes; at += kHugePage) {
    if (!reserve_pages(fd, at, 1)) return false;
    if (::madvise(base + at, kHugePage, kMadviseCollapse) != 0 && errno != EAGAIN) break;
  }
  return reserve_pages(fd, start, bytes);
}

size_t room_for_file(int fd) {
  struct statvfs system {};
  checked(::fstatvfs(fd, &system), "measure a file system");
  if (system.f_blocks == 0) return SIZE_MAX;
  return system.f_bavail * system.f_frsize + static_cast<size_t>(status_of(fd).st_blocks) * 512;
}

void free_pages(int fd, size_t start, size_t bytes) {
  ::fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(start),
              static_cast<off_t>(bytes));
}

bool reserve_new_file(int fd, size_t bytes) {
  checked(::ftruncate(fd, static_cast<off_t>(bytes)), "size a shared memory file");
  return reserve_huge_pages(fd, Mapping(fd, bytes).bytes().data(), 0, bytes);
}

void prefault(std::span<std::byte> memory) {
  const auto page = static_cast<size_t>(::getpagesize());
  const size_t lead = reinterpret_cast<uintptr_t>(memory.data()) % page;
  // Before Linux 5.14 this fails, and the faults come later instead.
  ::madvise(memory.data() - lead, memory.size() + lead, MADV_POPULATE_WRITE);
}

}  // namespace xseg
