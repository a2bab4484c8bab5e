#pragma once

#include <sys/wait.h>
#include <sysexits.h>
#include <unistd.h>

#include <memory>
#include <string>
#include <vector>

#include "xseg/os/fd.hpp"
#include "xseg/segment.hpp"

namespace skerry {

// One of Skerry's programs, held open by a descriptor. The descriptor keeps the program runnable
// after its file has been replaced, and after a switch to a user who cannot reach its folder.
struct Executable {
  // Opens the program `name` in the folder of this process's own program. Throws xseg::Error.
  static Executable beside_skerry(const std::string& name);
  // Opens whichever file is at `path` now, as an upgrade needs. Throws xseg::Error.
  Executable now_on_disk() const;
  // Replaces this process with the program. Throws xseg::Error if that fails.
  [[noreturn]] void exec(std::vector<std::string> arguments) const;

  std::string path;
  std::shared_ptr<const xseg::Fd> folder;
  std::shared_ptr<const xseg::Fd> file;
};

// The program, arguments and descriptors of a child process.
struct ChildCommand {
  Executable program;
  std::vector<std::string> arguments;
  std::vector<int> inherited{};  // Descriptors that stay open in the child. The caller owns them.
};

// A memory file that collects a child's standard error or standard output.
class CapturedOutput {
 public:
  CapturedOutput();

  int fd() const { return file_.get(); }
  // The first 2,000 bytes, without white space at either end.
  std::string excerpt() const;

 private:
  xseg::Fd file_;
};

// Owns a child process. The child is killed when this object is destroyed, or the parent dies.
class Child {
 public:
  // Starts the child, or throws xseg::Error. The child ignores SIGINT, so that the parent decides
  // the order in which processes stop. It does not inherit NOTIFY_SOCKET, so neither the child nor
  // a node that it starts can report to systemd in this server's name.
  explicit Child(ChildCommand command, int standard_error = STDERR_FILENO,
                 int standard_output = STDOUT_FILENO);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  pid_t pid() const { return pid_; }
  // Whether the child is the port's current run, and has finished starting.
  bool serves(const xseg::Segment& segment, const std::string& port) const;
  // Sends a signal, unless the child has already been reaped.
  void signal(int number) const;
  // Reaps the child if it has ended. Does not wait.
  bool has_ended() { return reap(WNOHANG); }
  // Waits for the child to end. True if it exited with status 0.
  bool succeeds() { return reap(0) && status_ == 0; }

  // For a child that has ended: "exited with status 1" or "was killed by signal 9".
  std::string exit_text() const;
  // Whether the child ended with an error status or a signal such as SIGSEGV. A kill, a requested
  // stop and a full /dev/shm do not count.
  bool has_crashed() const;
  // Whether the child exited because /dev/shm had no space for it to start.
  bool found_shm_full() const { return status_ == W_EXITCODE(EX_TEMPFAIL, 0); }

 private:
  bool reap(int wait_options);

  pid_t pid_;
  bool is_reaped_ = false;
  int status_ = 0;  // From waitpid.
};

}  // namespace skerry
