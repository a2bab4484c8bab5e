#include "tools/common/child.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#include <algorithm>
#include <csignal>
#include <filesystem>

#include <fmt/format.h>

#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"
#include "xseg/tables.hpp"

namespace skerry {
namespace {

// Returns only on failure, with errno set.
void try_exec(const Executable& program, std::vector<std::string>& arguments) {
  arguments.insert(arguments.begin(), program.path);
  std::vector<char*> argv;
  argv.reserve(arguments.size() + 1);
  for (std::string& argument : arguments) argv.push_back(argument.data());
  argv.push_back(nullptr);
  ::fexecve(program.file->get(), argv.data(), environ);
  // A script's interpreter needs the descriptor too.
  if (errno == ENOENT) ::fexecve(::dup(program.file->get()), argv.data(), environ);
}

}  // namespace

Executable Executable::beside_skerry(const std::string& name) {
  const std::filesystem::path folder =
      std::filesystem::read_symlink("/proc/self/exe").parent_path();
  const int fd = ::open(folder.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC);
  return Executable{folder / name, std::make_shared<xseg::Fd>(fd), {}}.now_on_disk();
}

// The path comes first, in case the whole folder was replaced. A user who cannot follow the path
// falls back on the folder's descriptor, which was opened as root.
Executable Executable::now_on_disk() const {
  int opened = ::open(path.c_str(), O_PATH | O_CLOEXEC);
  if (opened < 0 && errno == EACCES) {
    opened =
        ::openat(folder->get(), std::filesystem::path(path).filename().c_str(), O_PATH | O_CLOEXEC);
  }
  if (opened < 0) xseg::throw_errno("find " + path + ", which belongs beside skerry");
  return {path, folder, std::make_shared<xseg::Fd>(opened)};
}

void Executable::exec(std::vector<std::string> arguments) const {
  try_exec(*this, arguments);
  xseg::throw_errno("run " + path);
}

CapturedOutput::CapturedOutput()
    : file_(xseg::checked(::memfd_create("output", MFD_CLOEXEC), "create a memfd")) {}

std::string CapturedOutput::excerpt() const {
  std::string text(2000, '\0');
  const ssize_t count = ::pread(fd(), text.data(), text.size(), 0);
  text.resize(static_cast<size_t>(std::max<ssize_t>(count, 0)));
  return std::string(xseg::trimmed(text));
}

Child::Child(ChildCommand command, int standard_error, int standard_output) {
  const pid_t parent = ::getpid();
  pid_ = xseg::checked(::fork(), "start " + command.program.path);
  if (pid_ != 0) return;
  ::dup2(standard_error, STDERR_FILENO);
  ::dup2(standard_output, STDOUT_FILENO);
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (::getppid() != parent) ::_exit(EXIT_FAILURE);  // The parent died before the prctl.
  // A signal to the parent's process group must not stop the peers in the wrong order.
  ::setpgid(0, 0);
  std::signal(SIGINT, SIG_IGN);
  std::signal(SIGTTOU, SIG_IGN);  // The child is now in the background, but logs to the terminal.
  ::unsetenv("NOTIFY_SOCKET");
  for (const int fd : command.inherited) ::fcntl(fd, F_SETFD, 0);
  try_exec(command.program, command.arguments);
  std::perror(("skerry: cannot run " + command.program.path).c_str());
  ::_exit(EXIT_FAILURE);
}

Child::~Child() {
  signal(SIGKILL);
  reap(0);
}

bool Child::serves(const xseg::Segment& segment, const std::string& port) const {
  xseg::Control& control = segment.control();
  const xseg::RunId run = live_run_of(control, find_port(control, port));
  return run != xseg::RunId::kNone && control[run].profile.pid == pid_ &&
         control[run].state.load().phase == xseg::RunPhase::kServing;
}

void Child::signal(int number) const {
  if (!is_reaped_) ::kill(pid_, number);
}

std::string Child::exit_text() const {
  return WIFSIGNALED(status_) ? fmt::format("was killed by signal {}", WTERMSIG(status_))
                              : fmt::format("exited with status {}", WEXITSTATUS(status_));
}

bool Child::has_crashed() const {
  if (!WIFSIGNALED(status_)) return status_ != 0 && !found_shm_full();
  const auto faults = {SIGSEGV, SIGBUS, SIGABRT, SIGILL, SIGFPE, SIGTRAP, SIGSYS};
  return std::ranges::count(faults, WTERMSIG(status_)) != 0;
}

bool Child::reap(int wait_options) {
  if (!is_reaped_) is_reaped_ = TEMP_FAILURE_RETRY(::waitpid(pid_, &status_, wait_options)) == pid_;
  return is_reaped_;
}

}  // namespace skerry
