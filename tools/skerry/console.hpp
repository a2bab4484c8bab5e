#pragma once

#include <string>

#include "xseg/os/fd.hpp"

namespace skerry {

// Manages the standard streams, for -d and --logfile. Wherever the log goes, whoever started the
// server gets either the start line or the error that prevented the start.
class Console {
 public:
  // With `daemonizes`, this forks and returns only in the child. The parent exits with 0 once the
  // child calls `announce`, or with the child's status if the child ends first. A log file that
  // cannot be opened gets a warning. Other failures throw xseg::Error.
  Console(bool daemonizes, const std::string& logfile, bool is_verbose);
  Console(const Console&) = delete;
  Console& operator=(const Console&) = delete;
  // Restores the original standard error if `announce` was never called.
  ~Console();

  // Redirects standard error to the log, for this process and the children that it starts later.
  void begin_log();
  // Writes the start line to the original standard output and to the log, and releases the parent.
  void announce(const std::string& line);

 private:
  void daemonize();

  xseg::Fd to_parent_;  // With -d, a pipe that the parent waits on.
  xseg::Fd log_;        // None if the log is standard error.
  xseg::Fd original_stdout_;
  xseg::Fd original_stderr_;
};

}  // namespace skerry
