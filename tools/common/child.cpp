#include "tools/common/child.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <sysexits.h>

#include <algorithm>
#include <csignal>
#include <filesystem>

#include <fmt/format.h>

#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"
#include "xseg/tables.hpp"

namespace skerry {
namespace {

// If it returns, errno says why.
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

[[noreturn]] void become(ChildCommand& command, pid_t parent) {
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (::getppid() != parent) ::_exit(EXIT_FAILURE);  // It died before the line above.
  // A signal for the parent's whole group must not stop peers out of turn.
  ::setpgid(0, 0);
  std::signal(SIGINT, SIG_IGN);
  std::signal(SIGTTOU, SIG_IGN);  // It still logs to the terminal.
  ::unsetenv("NOTIFY_SOCKET");
  for (const int fd : command.inherited) ::fcntl(fd, F_SETFD, 0);
  try_exec(command.program, command.arguments);
  std::perror(("skerry: cannot run " + command.program.path).c_str());
  ::_exit(EXIT_FAILURE);
}

}  // namespace

Executable Executable::beside_skerry(const std::string& name) {
  const std::filesystem::path folder =
      std::filesystem::read_symlink("/proc/self/exe").parent_path();
  const int fd = ::open(folder.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC);
  return Executable{folder / name, std::make_shared<xseg::Fd>(fd), {}}.now_on_disk();
}

// By its path, in case the whole folder was replaced; or else in the folder that was opened as
// root.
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

std::string CapturedOutput::first_words() const {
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
  become(command, parent);
}

Child::~Child() {
  signal(SIGKILL);
  reap(true);
}

bool Child::serves(const xseg::Segment& segment, const std::string& port) const {
  xseg::Control& control = segment.control();
  const xseg::RunId run = live_run_of(control, find_port(control, port));
  return run != xseg::RunId::kNone && control[run].profile.pid == pid_ &&
         control[run].state.load().phase == xseg::RunPhase::kServing;
}

void Child::signal(int number) const {
  if (!status_) ::kill(pid_, number);
}

bool Child::succeeds() { return reap(true) && status_ == 0; }

std::string Child::fate() const {
  const int status = status_.value_or(0);
  return WIFSIGNALED(status) ? fmt::format("was killed by signal {}", WTERMSIG(status))
                             : fmt::format("exited with status {}", WEXITSTATUS(status));
}

bool Child::ended_by_own_fault() const {
  const int status = status_.value_or(0);
  if (!WIFSIGNALED(status)) return status != 0 && !found_shm_full();
  const auto faults = {SIGSEGV, SIGBUS, SIGABRT, SIGILL, SIGFPE, SIGTRAP, SIGSYS};
  return std::find(faults.begin(), faults.end(), WTERMSIG(status)) != faults.end();
}

bool Child::found_shm_full() const {
  const int status = status_.value_or(0);
  return WIFEXITED(status) && WEXITSTATUS(status) == EX_TEMPFAIL;
}

bool Child::reap(bool wait) {
  int status = 0;
  if (!status_ && TEMP_FAILURE_RETRY(::waitpid(pid_, &status, wait ? 0 : WNOHANG)) == pid_) {
    status_ = status;
  }
  return status_.has_value();
}

}  // namespace skerry
