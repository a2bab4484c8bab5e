#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

namespace boost::interprocess {
class mapped_region;
}

namespace xseg {

// A shared mapping of a file from its start. It may reach past the file's end, where it
// must not be touched until the file has grown.
class Mapping {
 public:
  enum class Access : uint8_t {
    kRead,
    kReadAndWrite,
    kCopyOnWrite,  // Writes stay in this process.
  };

  // Maps `bytes` of the file. Copies share the mapping, and `fd` may be closed. Throws Error.
  Mapping(int fd, size_t bytes, Access access = Access::kReadAndWrite);

  std::span<std::byte> bytes() const { return bytes_; }

 private:
  std::shared_ptr<boost::interprocess::mapped_region> region_;
  std::span<std::byte> bytes_;
};

// Allocates the pages of a range of a memory file, so that touching them can never raise SIGBUS.
// The file grows if need be. Returns false if there is not enough memory or space.
[[nodiscard]] bool reserve_pages(int fd, size_t start, size_t bytes);

// Does the same for a range within a file that is mapped from its start at `base`, with huge pages
// where the kernel can. The range may be in use.
[[nodiscard]] bool reserve_huge_pages(int fd, std::byte* base, size_t start, size_t bytes);

// Returns the size up to which a file can have pages: those that it has, and the free space of its
// file system. That is SIZE_MAX for one without a size limit. Throws Error.
size_t room_for_file(int fd);

// Gives back the pages that lie wholly within a range, and zeroes the rest of it.
void free_pages(int fd, size_t start, size_t bytes);

// Sizes a new file and allocates all its pages, as huge pages where the kernel can. Returns false
// if there is not enough memory or space.
[[nodiscard]] bool reserve_new_file(int fd, size_t bytes);

// Takes a range's page faults now, so that requests do not have to.
void prefault(std::span<std::byte> memory);

}  // namespace xseg
