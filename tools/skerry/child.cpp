#include "tools/skerry/child.hpp"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>
#include <filesystem>

#include <fmt/format.h>

#include "xseg/os/error.hpp"

namespace skerry {
namespace {

[[noreturn]] void become(const Executable& program, std::vector<std::string>& arguments,
                         const std::vector<int>& inherited, pid_t parent) {
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (::getppid() != parent) ::_exit(EXIT_FAILURE);  // It died before the line above.
  std::signal(SIGINT, SIG_IGN);
  for (const int fd : inherited) ::fcntl(fd, F_SETFD, 0);

  arguments.insert(arguments.begin(), program.path);
  std::vector<char*> argv;
  argv.reserve(arguments.size() + 1);
  for (std::string& argument : arguments) argv.push_back(argument.data());
  argv.push_back(nullptr);
  ::fexecve(program.fd.get(), argv.data(), environ);
  std::perror(("skerry: cannot run " + program.path).c_str());
  ::_exit(EXIT_FAILURE);
}

}  // namespace

Executable::Executable(const std::string& name)
    : path(std::filesystem::read_symlink("/proc/self/exe").replace_filename(name)),
      fd(xseg::checked(::open(path.c_str(), O_PATH | O_CLOEXEC),
                       "find " + path + ", which belongs beside skerry")) {}

Child::Child(const Executable& program, std::vector<std::string> arguments,
             const std::vector<int>& inherited) {
  const pid_t parent = ::getpid();
  pid_ = xseg::checked(::fork(), "start " + program.path);
  if (pid_ == 0) become(program, arguments, inherited, parent);
}

Child::~Child() {
  signal(SIGKILL);
  reap(true);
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

bool Child::reap(bool wait) {
  int status = 0;
  if (!status_ && TEMP_FAILURE_RETRY(::waitpid(pid_, &status, wait ? 0 : WNOHANG)) == pid_) {
    status_ = status;
  }
  return status_.has_value();
}

}  // namespace skerry
