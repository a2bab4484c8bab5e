#include "peers/filed/transfer.hpp"

#include <sys/stat.h>
#include <sys/uio.h>

#include <algorithm>
#include <cerrno>

#include "peers/filed/space.hpp"

namespace filed {

Status Transfer::run() {
  Status status = rest.empty() ? Status::kOk : Status::kPending;
  while (status == Status::kPending) {
    const iovec piece{rest.data(), rest.size()};
    const auto at = static_cast<off_t>(offset);
    const ssize_t result =
        kind == Kind::kRead ? ::preadv(fd, &piece, 1, at) : ::pwritev(fd, &piece, 1, at);
    status = note(result < 0 ? -errno : result);
  }
  return status;
}

Status Transfer::note(ssize_t result) {
  const std::string_view action = kind == Kind::kRead ? "read a file" : "write a file";
  if (result == -EINTR || result == -EAGAIN) result = 0;
  errno = result < 0 ? static_cast<int>(-result) : EIO;
  if (result < 0) return failure(action);
  auto count = static_cast<size_t>(result);
  if (count == rest.size()) return Status::kOk;
  if (kind == Kind::kRead) {
    struct stat file {};
    if (::fstat(fd, &file) != 0) return failure(action);
    if (static_cast<uint64_t>(file.st_size) <= offset + count) {
      std::ranges::fill(rest.subspan(count), 0);
      return Status::kOk;
    }
    count -= count % Space::kBlockBytes;  // The file has grown, and direct I/O must stay aligned.
  }
  if (count == 0 && ++fruitless_calls == 100) return failure(action);
  rest = rest.subspan(count);
  offset += count;
  return Status::kPending;
}

}  // namespace filed
