#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <span>

#include "xseg/os/error.hpp"

namespace xtypes {

// Zeroed memory that starts on a page, and that a forked child shares.
class Pages : public std::span<std::byte> {
 public:
  explicit Pages(size_t bytes) : span(map(bytes), bytes) {}
  Pages(const Pages&) = delete;
  Pages& operator=(const Pages&) = delete;
  ~Pages() { ::munmap(data(), size()); }

 private:
  static std::byte* map(size_t bytes) {
    void* const at =
        ::mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (at == MAP_FAILED) xseg::throw_errno("map memory");
    return static_cast<std::byte*>(at);
  }
};

}  // namespace xtypes
