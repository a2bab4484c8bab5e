#include "tools/skerry/console.hpp"

#include <fcntl.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>

#include <array>
#include <csignal>
#include <cstring>

#include <fmt/core.h>

#include "xseg/log.hpp"
#include "xseg/os/error.hpp"

namespace skerry {
namespace {

xseg::Fd open_null(int flags) {
  return xseg::Fd(xseg::checked(::open("/dev/null", O_RDWR | flags), "open /dev/null"));
}

xseg::Fd copy_of(int fd) {
  return xseg::Fd(xseg::checked(::fcntl(fd, F_DUPFD_CLOEXEC, 0), "copy a descriptor"));
}

bool write_all(int fd, std::string_view text) {
  return ::write(fd, text.data(), text.size()) == static_cast<ssize_t>(text.size());
}

void warn_cannot_write(std::string_view what, const std::string& path) {
  const char* const cause = std::strerror(errno);
  xseg::log(xseg::Level::kWarning,
            fmt::format("going on without the {} {}: {}", what, xseg::quoted(path), cause));
}

void notify(const std::string& state) {
  const int result = ::sd_notify(0, state.c_str());
  if (result >= 0) return;
  xseg::log(xseg::Level::kWarning,
            fmt::format("going on without telling NOTIFY_SOCKET: {}", std::strerror(-result)));
}

}  // namespace

Console::Console(bool detaches, const std::string& logfile, bool is_verbose) {
  // Otherwise a socket or a segment's file could get the number of standard error, and be logged
  // to.
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    if (::fcntl(fd, F_GETFD) < 0) open_null(0).release();
  }
  if (!logfile.empty()) {
    log_ = xseg::Fd(
        ::open(logfile.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NOCTTY, 0640));
    if (!log_) warn_cannot_write("log file", logfile);
  }
  if (detaches && !log_ && !is_verbose) log_ = open_null(O_CLOEXEC);
  if (detaches) detach();
  first_output_ = copy_of(STDOUT_FILENO);
  first_errors_ = copy_of(STDERR_FILENO);
}

Console::~Console() {
  if (first_errors_) ::dup2(first_errors_.get(), STDERR_FILENO);
}

void Console::begin_log() {
  if (log_) ::dup2(log_.get(), STDERR_FILENO);
  if (!to_parent_) return;
  const xseg::Fd null = open_null(O_CLOEXEC);
  ::dup2(null.get(), STDIN_FILENO);
  ::dup2(null.get(), STDOUT_FILENO);
}

void Console::announce(const std::string& line) {
  write_all(first_output_.get(), line + "\n");
  if (log_) write_all(log_.get(), line + "\n");
  first_output_ = xseg::Fd();
  first_errors_ = xseg::Fd();
  if (to_parent_) write_all(std::exchange(to_parent_, xseg::Fd()).get(), "!");
}

void Console::detach() {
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
  char word = 0;
  if (::read(from_child.get(), &word, 1) == 1) ::_exit(EXIT_SUCCESS);
  int status = 0;
  ::waitpid(child, &status, 0);
  ::_exit(WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE);
}

PidFile::PidFile(std::string path) : path_(std::move(path)) {
  if (path_.empty()) return;
  const xseg::Fd fd(
      ::open(path_.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0644));
  if (fd && write_all(fd.get(), fmt::format("{}\n", ::getpid()))) return;
  warn_cannot_write("pid file", path_);
  path_.clear();
}

PidFile::~PidFile() {
  if (!path_.empty()) ::unlink(path_.c_str());
}

// After -d, this is not the process that the manager started.
void notify_ready(const std::string& status) {
  notify(fmt::format("READY=1\nMAINPID={}\nSTATUS={}\n", ::getpid(), status));
}

void notify_stopping() { notify("STOPPING=1\nSTATUS=stopping\n"); }

void write_port_file(const std::string& port_list) {
  const char* const path = std::getenv("MEMCACHED_PORT_FILENAME");
  if (path == nullptr || port_list.empty()) return;
  const std::string draft = std::string(path) + ".lck";
  const xseg::Fd fd(
      ::open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0644));
  if (!fd || !write_all(fd.get(), port_list) || ::rename(draft.c_str(), path) != 0)
    warn_cannot_write("port file", path);
}

}  // namespace skerry
