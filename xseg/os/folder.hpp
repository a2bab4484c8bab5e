#pragma once

#include <dirent.h>
#include <fcntl.h>

#include <memory>
#include <string>
#include <vector>

namespace xseg {

// Lists the folder at `path`, which is relative to the descriptor `parent`. Returns an empty list
// if the folder cannot be read.
inline std::vector<std::string> entries_of(int parent, const char* path = ".") {
  const int fd = ::openat(parent, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  const std::unique_ptr<DIR, int (*)(DIR*)> stream(::fdopendir(fd), ::closedir);
  std::vector<std::string> entries;
  while (const dirent* entry = stream ? ::readdir(stream.get()) : nullptr) {
    const std::string_view name = entry->d_name;
    if (name != "." && name != "..") entries.emplace_back(name);
  }
  return entries;
}

}  // namespace xseg
