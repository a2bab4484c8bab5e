#pragma once

// Tells service managers and scripts that the server is ready or is stopping. Nothing here throws:
// a file that cannot be written, or a message that cannot be sent, gets a warning.

#include <string>

namespace skerry {

// Writes this process's id to a file, and removes the file when destroyed. An empty path is no
// file.
class PidFile {
 public:
  explicit PidFile(std::string path);
  PidFile(const PidFile&) = delete;
  PidFile& operator=(const PidFile&) = delete;
  ~PidFile();

 private:
  std::string path_;
};

// Sends lines such as "READY=1" to the service manager at $NOTIFY_SOCKET, if there is one.
void notify_service_manager(const std::string& state);

// Atomically writes the file that $MEMCACHED_PORT_FILENAME names, if there is one.
void write_port_file(const std::string& port_list);

}  // namespace skerry
