#pragma once

#include <sys/stat.h>

#include <string>

#include "xseg/os/error.hpp"

namespace xseg {

// Returns fstat's result. Throws Error, in which `what` names the file.
inline struct stat status_of(int fd, const std::string& what = "a segment file") {
  struct stat status {};
  checked(::fstat(fd, &status), "examine " + what);
  return status;
}

}  // namespace xseg
