#include "tools/dump/output_file.hpp"

#include <fcntl.h>

#include <climits>
#include <csignal>
#include <filesystem>

#include "tools/transfer/flags.hpp"
#include "xseg/os/file_status.hpp"

namespace skerry::transfer {
namespace {

bool is_open_as(const struct stat& file, int fd) {
  struct stat other {};
  return ::fstat(fd, &other) == 0 && other.st_dev == file.st_dev && other.st_ino == file.st_ino;
}

}  // namespace

OutputFile::OutputFile(const std::string& path, SignalWaiter& waiter)
    : waiter_(waiter), name_(path == "-" ? "standard output" : xseg::quoted(path)) {
  std::signal(SIGXFSZ, SIG_IGN);  // So a write past `ulimit -f` fails as any other.
  struct stat file {};
  if (path == "-") {
    file = xseg::status_of(STDOUT_FILENO, name_);
  } else if (::stat(path.c_str(), &file) != 0) {
    if (errno != ENOENT) xseg::throw_errno("open " + name_);
    create_temporary(path);
    return;
  }
  if (!S_ISCHR(file.st_mode) && is_open_as(file, STDERR_FILENO))
    throw xseg::UsageError("standard error goes to {} too, and would damage the dump", name_);
  is_standard_output_ = is_open_as(file, STDOUT_FILENO);
  is_regular_ = S_ISREG(file.st_mode);
  if (is_standard_output_) {
    fd_ = xseg::Fd(xseg::checked(::dup(STDOUT_FILENO), "open " + name_));
  } else if (is_regular_) {
    create_temporary(path);
  } else {
    open_stream(path, S_ISFIFO(file.st_mode));
  }
  refuse_terminal(fd_.get(), name_);
}

OutputFile::~OutputFile() {
  if (!temporary_path_.empty()) ::unlink(temporary_path_.c_str());
}

// An open that blocked could not be interrupted, so this polls for a FIFO's reader.
void OutputFile::open_stream(const std::string& path, bool is_fifo) {
  for (;;) {
    const int fd = ::open(path.c_str(), O_WRONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (fd >= 0 || errno != ENXIO || !is_fifo) {
      fd_ = xseg::Fd(xseg::checked(fd, "open " + name_));
      return;
    }
    waiter_.await_other_end();
  }
}

// A symbolic link stays, and the file that it leads to is replaced.
void OutputFile::create_temporary(const std::string& path) {
  final_path_ = std::filesystem::weakly_canonical(std::filesystem::absolute(path));
  std::string temporary = final_path_ + ".part-XXXXXX";
  const std::string action = "create a file beside " + name_;
  fd_ = xseg::Fd(xseg::checked(::mkostemp(temporary.data(), O_CLOEXEC), action));
  temporary_path_ = temporary;
}

void OutputFile::write(std::string_view bytes) {
  while (!bytes.empty()) {
    waiter_.await_file(fd_.get(), POLLOUT);
    // A pipe that is ready takes this much without blocking.
    const size_t size = is_regular_ ? bytes.size() : std::min<size_t>(bytes.size(), PIPE_BUF);
    const ssize_t written = ::write(fd_.get(), bytes.data(), size);
    if (written < 0 && errno != EAGAIN) xseg::throw_errno("write to " + name_);
    if (written > 0) bytes.remove_prefix(static_cast<size_t>(written));
  }
}

void OutputFile::commit() {
  const std::string action = "save " + name_;
  if (is_regular_) xseg::checked(::fsync(fd_.get()), action);
  if (temporary_path_.empty()) return;
  const std::filesystem::path folder_path = std::filesystem::path(final_path_).parent_path();
  const xseg::Fd folder(xseg::checked(::open(folder_path.c_str(), O_RDONLY | O_CLOEXEC), action));
  xseg::checked(::rename(temporary_path_.c_str(), final_path_.c_str()), action);
  temporary_path_.clear();
  xseg::checked(::fsync(folder.get()), action);
}

}  // namespace skerry::transfer
