#pragma once

#include <sys/types.h>

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "xseg/os/fd.hpp"
#include "xseg/segment.hpp"

namespace skerry {

// A peer's program, from the folder that holds `skerry`. It is opened at once, so that it can still
// be run by a user who cannot reach that folder, and after the file is replaced.
struct Executable {
  // Both throw xseg::Error.
  static Executable beside_skerry(const std::string& name);
  Executable now_on_disk() const;
  // Replaces this process with the program. It returns only by throwing xseg::Error.
  [[noreturn]] void exec(std::vector<std::string> arguments) const;

  std::string path;
  std::shared_ptr<const xseg::Fd> folder;
  std::shared_ptr<const xseg::Fd> file;
};

// What a Child runs.
struct ChildCommand {
  Executable program;
  std::vector<std::string> arguments;
  std::vector<int> inherited{};  // Descriptors that stay open in the child. The caller owns them.
};

// Keeps what a child writes to its standard error or output.
class CapturedOutput {
 public:
  CapturedOutput();

  int fd() const { return file_.get(); }
  std::string first_words() const;

 private:
  xseg::Fd file_;
};

// A process that this one started. It is killed if it outlives this object, or this process.
class Child {
 public:
  // The child ignores SIGINT: a terminal sends that to all, and the parent decides the order.
  // It does not get NOTIFY_SOCKET, so neither it nor a node that it starts speaks for this server.
  explicit Child(ChildCommand command, int standard_error = STDERR_FILENO,
                 int standard_output = STDOUT_FILENO);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  pid_t pid() const { return pid_; }
  // Whether this process has the port, and serves it.
  bool serves(const xseg::Segment& segment, const std::string& port) const;
  void signal(int number) const;
  bool has_ended() { return reap(false); }
  // Waits for the end. True if the child exited with status 0.
  bool succeeds();
  // Once it has ended: "exited with status 1" or "was killed by signal 9".
  std::string fate() const;
  // The same: whether it failed or crashed, rather than being told to stop or being killed.
  bool ended_by_own_fault() const;
  // The same: whether it could not start because /dev/shm is full, which is not its own fault.
  bool found_shm_full() const;

 private:
  bool reap(bool wait);

  pid_t pid_;
  std::optional<int> status_;
};

}  // namespace skerry
