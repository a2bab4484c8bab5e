#pragma once

#include <sys/resource.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>

namespace xseg {

// Raises the limit on open files, for this process and its children, to `count` or as far as the
// hard limit allows. Returns the new limit, or `count` if that is lower.
inline size_t allow_open_files(size_t count = SIZE_MAX) {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  if (limit.rlim_cur >= count) return count;
  const rlimit wanted{count, std::max<rlim_t>(count, limit.rlim_max)};
  if (::setrlimit(RLIMIT_NOFILE, &wanted) == 0) return count;
  limit.rlim_cur = limit.rlim_max;
  ::setrlimit(RLIMIT_NOFILE, &limit);
  return limit.rlim_max;
}

}  // namespace xseg
