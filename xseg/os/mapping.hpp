#pragma once

#include <cstddef>
#include <memory>
#include <span>

namespace boost::interprocess {
class mapped_region;
}

namespace xseg {

// A shared, writable mapping of a file from its start. It may reach past the file's end, where it
// must not be touched until the file has grown.
class Mapping {
 public:
  Mapping(int fd, size_t bytes);

  std::span<std::byte> bytes() const { return bytes_; }

 private:
  std::shared_ptr<boost::interprocess::mapped_region> region_;
  std::span<std::byte> bytes_;
};

// Sets aside real pages for a range of a memory file, growing it if need be, so that touching them
// can never raise SIGBUS. False if there is not enough memory or space.
[[nodiscard]] bool reserve_pages(int fd, size_t start, size_t bytes);

// Gives back the pages that lie wholly within a range, and zeroes the rest of it.
void free_pages(int fd, size_t start, size_t bytes);

// Reserves the whole of a new file, in huge pages where the kernel can give them.
[[nodiscard]] bool reserve_new_file(int fd, size_t bytes);

// Takes now the page faults that would otherwise fall on requests.
void prefault(std::span<std::byte> memory);

}  // namespace xseg
