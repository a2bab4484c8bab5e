#include "tools/skerry/readiness.hpp"

#include <fcntl.h>
#include <systemd/sd-daemon.h>

#include <cstring>

#include <fmt/format.h>

#include "tools/skerry/warn.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/fd.hpp"

namespace skerry {
namespace {

// Returns false, with errno set, on failure.
bool write_file(const std::string& path, const std::string& text) {
  const xseg::Fd fd(
      ::open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0644));
  return fd && ::write(fd.get(), text.data(), text.size()) == std::ssize(text);
}

}  // namespace

PidFile::PidFile(std::string path) : path_(std::move(path)) {
  if (path_.empty() || write_file(path_, fmt::format("{}\n", ::getpid()))) return;
  warn("going on without the pid file {}: {}", xseg::quoted(path_), std::strerror(errno));
  path_.clear();
}

PidFile::~PidFile() {
  if (!path_.empty()) ::unlink(path_.c_str());
}

void notify_service_manager(const std::string& state) {
  const int result = ::sd_notify(0, state.c_str());
  if (result < 0) warn("going on without telling NOTIFY_SOCKET: {}", std::strerror(-result));
}

void write_port_file(const std::string& port_list) {
  const char* const path = std::getenv("MEMCACHED_PORT_FILENAME");
  if (path == nullptr || port_list.empty()) return;
  const std::string draft = std::string(path) + ".lck";
  if (!write_file(draft, port_list) || ::rename(draft.c_str(), path) != 0)
    warn("going on without the port file {}: {}", xseg::quoted(path), std::strerror(errno));
}

}  // namespace skerry
