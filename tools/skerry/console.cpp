#include "tools/skerry/console.hpp"

#include <fcntl.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <cstring>

#include "tools/skerry/warn.hpp"
#include "xseg/os/error.hpp"

namespace skerry {
namespace {

xseg::Fd open_null(int flags) {
  return xseg::Fd(xseg::checked(::open("/dev/null", O_RDWR | flags), "open /dev/null"));
}

xseg::Fd copy_of(int fd) {
  return xseg::Fd(xseg::checked(::fcntl(fd, F_DUPFD_CLOEXEC, 0), "copy a descriptor"));
}

}  // namespace

Console::Console(bool daemonizes, const std::string& logfile, bool is_verbose) {
  // Open any standard stream that is closed. Otherwise a socket or a file of the segment could
  // become descriptor 2, and receive the log.
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    if (::fcntl(fd, F_GETFD) < 0) open_null(0).release();
  }
  if (!logfile.empty()) {
    log_ = xseg::Fd(
        ::open(logfile.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NOCTTY, 0640));
    if (!log_)
      warn("going on without the log file {}: {}", xseg::quoted(logfile), std::strerror(errno));
  }
  if (daemonizes && !log_ && !is_verbose) log_ = open_null(O_CLOEXEC);
  if (daemonizes) daemonize();
  original_stdout_ = copy_of(STDOUT_FILENO);
  original_stderr_ = copy_of(STDERR_FILENO);
}

Console::~Console() {
  if (original_stderr_) ::dup2(original_stderr_.get(), STDERR_FILENO);
}

void Console::begin_log() {
  if (log_) ::dup2(log_.get(), STDERR_FILENO);
  if (!to_parent_) return;
  const xseg::Fd null = open_null(O_CLOEXEC);
  ::dup2(null.get(), STDIN_FILENO);
  ::dup2(null.get(), STDOUT_FILENO);
}

void Console::announce(const std::string& line) {
  ::dprintf(original_stdout_.get(), "%s\n", line.c_str());
  if (log_) ::dprintf(log_.get(), "%s\n", line.c_str());
  original_stdout_ = xseg::Fd();
  original_stderr_ = xseg::Fd();
  if (to_parent_) ::dprintf(std::exchange(to_parent_, xseg::Fd()).get(), "!");
}

void Console::daemonize() {
  std::array<int, 2> ends{};
  xseg::checked(::pipe2(ends.data(), O_CLOEXEC), "make a pipe");
  const xseg::Fd from_child(ends[0]);
  to_parent_ = xseg::Fd(ends[1]);
  std::signal(SIGCHLD, SIG_DFL);
  const pid_t child = xseg::checked(::fork(), "go to the background");
  if (child == 0) {
    ::setsid();
    return;
  }
  to_parent_ = xseg::Fd();
  char ready = 0;
  if (::read(from_child.get(), &ready, 1) == 1) ::_exit(EXIT_SUCCESS);
  int status = 0;
  ::waitpid(child, &status, 0);
  ::_exit(WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE);
}

}  // namespace skerry
