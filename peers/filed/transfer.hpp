#pragma once

#include <sys/stat.h>
#include <sys/uio.h>

#include <algorithm>
#include <span>

#include "peers/filed/disk_quota.hpp"
#include "peers/filed/failure.hpp"
#include "xseg/os/error.hpp"

namespace filed {

// A read or a write of a whole range of a file, however many system calls that takes. A read past
// the end of the file gives zeros.
struct Transfer {
  enum class Kind : uint8_t { kRead, kWrite };

  // Does the whole transfer on this thread, and blocks.
  Status run() {
    Status status = rest.empty() ? Status::kOk : Status::kPending;
    while (status == Status::kPending) {
      const iovec piece{rest.data(), rest.size()};
      const auto at = static_cast<off_t>(offset);
      const ssize_t result =
          kind == Kind::kRead ? ::preadv(fd, &piece, 1, at) : ::pwritev(fd, &piece, 1, at);
      status = advance(result < 0 ? -errno : result);
    }
    return status;
  }

  // Takes the result of one system call on `rest`: a count of bytes, or a negated errno. Returns
  // kPending if another call is needed.
  Status advance(ssize_t result) {
    const auto fail = [this] {
      const int error = errno;
      const std::string action = fmt::format("{} {}", kind == Kind::kRead ? "read" : "write",
                                             path.empty() ? "a file" : xseg::quoted(path));
      errno = error;
      return failure(action);
    };
    if (result == -EINTR || result == -EAGAIN) result = 0;
    errno = result < 0 ? static_cast<int>(-result) : EIO;
    if (result < 0) return fail();
    auto count = static_cast<size_t>(result);
    if (count == rest.size()) return Status::kOk;
    if (kind == Kind::kRead) {
      struct stat file {};
      if (::fstat(fd, &file) != 0) return fail();
      if (static_cast<uint64_t>(file.st_size) <= offset + count) {
        std::ranges::fill(rest.subspan(count), 0);
        return Status::kOk;
      }
      // The file has grown since the read. Direct I/O must go on from an aligned offset.
      count -= count % DiskQuota::kBlockBytes;
    }
    if (count == 0 && ++calls_without_progress == 100) return fail();
    rest = rest.subspan(count);
    offset += count;
    return Status::kPending;
  }

  Kind kind;
  int fd;
  std::span<char> rest;
  uint64_t offset;
  std::string_view path{};  // For the log, if it is known.
  unsigned calls_without_progress = 0;
};

inline Transfer read_of(int fd, std::span<char> into, uint64_t offset) {
  return {Transfer::Kind::kRead, fd, into, offset};
}

// The transfer never changes `bytes`.
inline Transfer write_of(int fd, std::string_view bytes, uint64_t offset) {
  return {Transfer::Kind::kWrite, fd, {const_cast<char*>(bytes.data()), bytes.size()}, offset};
}

}  // namespace filed
