#pragma once

#include <span>
#include <stop_token>
#include <vector>

#include "xseg/os/mapping.hpp"

namespace cached {

// Maps a file of items, and reserves and releases its pages. The mapping reaches past the file's
// end, so that the file can grow without moving. Any thread may call.
class FilePages {
 public:
  // Maps `most_bytes`, or only `bytes` if the process may not have so much address space. The pages
  // are spread over the NUMA `nodes`. `fd` must stay open. Throws xseg::Error.
  FilePages(int fd, size_t bytes, size_t most_bytes, std::vector<unsigned> nodes);

  std::span<std::byte> memory() const { return mapping_.bytes(); }
  size_t file_size() const;
  // Makes the file at least this long, without reserving anything. Throws xseg::Error.
  void extend_to(size_t bytes) const;
  // Reserves the pages of a range, and takes their faults. Returns false if there is no room.
  [[nodiscard]] bool reserve(size_t offset, size_t bytes) const;
  void release(size_t offset, size_t bytes) const { xseg::free_pages(fd_, offset, bytes); }
  // Takes the faults of the pages that the file has. Do not `release` meanwhile.
  void prefault_existing(const std::stop_token& stop) const;

 private:
  void prefault(size_t offset, size_t bytes, const std::stop_token& stop) const;

  int fd_;
  bool is_in_memory_;
  xseg::Mapping mapping_;
  std::vector<unsigned> nodes_;
};

}  // namespace cached
