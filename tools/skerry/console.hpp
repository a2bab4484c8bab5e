#pragma once

#include <string>

#include "xseg/os/fd.hpp"

namespace skerry {

// Where the server's words go. Whoever started it gets the start line, or the reason that there is
// none, wherever the log is.
class Console {
 public:
  // With `detaches` only a child returns. The caller's process exits once the child has announced
  // itself, or with the child's status if that ends first.
  Console(bool detaches, const std::string& logfile, bool is_verbose);
  Console(const Console&) = delete;
  Console& operator=(const Console&) = delete;
  ~Console();

  // From here on this process, and those that it starts, write to the log.
  void begin_log();
  void announce(const std::string& line);

 private:
  void detach();

  xseg::Fd to_parent_;
  xseg::Fd log_;  // None if the log is standard error.
  xseg::Fd first_output_;
  xseg::Fd first_errors_;
};

// Holds this process's id for as long as it lasts. A file that cannot be written gets a warning.
class PidFile {
 public:
  explicit PidFile(std::string path);
  PidFile(const PidFile&) = delete;
  PidFile& operator=(const PidFile&) = delete;
  ~PidFile();

 private:
  std::string path_;
};

// These two tell the service manager that NOTIFY_SOCKET names, if any. A message that cannot be
// sent gets a warning. `status` is one line, for people.
void notify_ready(const std::string& status);
void notify_stopping();

// Writes the file that $MEMCACHED_PORT_FILENAME names, if any, so that it appears whole. One that
// cannot be written gets a warning.
void write_port_file(const std::string& port_list);

}  // namespace skerry
