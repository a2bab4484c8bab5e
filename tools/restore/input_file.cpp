#include "tools/restore/input_file.hpp"

#include <fcntl.h>

#include "tools/transfer/flags.hpp"
#include "xseg/os/file_status.hpp"

namespace skerry::transfer {

InputFile::InputFile(const std::string& path, SignalWaiter& waiter)
    : waiter_(waiter), name_(path == "-" ? "standard input" : xseg::quoted(path)) {
  // The wait for a FIFO's writer is left to `read`, which can be interrupted.
  constexpr int kFlags = O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
  const std::string action = "open " + name_;
  fd_ = xseg::Fd(
      xseg::checked(path == "-" ? ::dup(STDIN_FILENO) : ::open(path.c_str(), kFlags), action));
  refuse_terminal(fd_.get(), name_);
  const struct stat file = xseg::status_of(fd_.get(), name_);
  if (S_ISREG(file.st_mode)) size_ = static_cast<uint64_t>(file.st_size);
}

bool InputFile::is_ready() const {
  pollfd file{fd_.get(), POLLIN, 0};
  return ::poll(&file, 1, 0) == 1;
}

std::optional<double> InputFile::share_read() const {
  if (size_ == 0) return std::nullopt;
  return static_cast<double>(bytes_read_) / static_cast<double>(size_);
}

size_t InputFile::read(std::span<char> room) {
  for (;;) {
    waiter_.await_file(fd_.get(), POLLIN);
    const ssize_t count = ::read(fd_.get(), room.data(), room.size());
    if (count >= 0) {
      bytes_read_ += static_cast<size_t>(count);
      return static_cast<size_t>(count);
    }
    if (errno != EAGAIN) xseg::throw_errno("read " + name_);
  }
}

}  // namespace skerry::transfer
