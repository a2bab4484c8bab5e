#include "tools/skerry/notifier.hpp"

#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include <cstddef>
#include <cstdlib>

#include <fmt/core.h>

#include "xseg/log.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/fd.hpp"

namespace skerry {
namespace {

// A manager's queue can be full for a moment while a machine boots. One that never reads must not
// hold the server up.
constexpr timeval kPatienceWithManager{.tv_sec = 5, .tv_usec = 0};

// Throws xseg::Error.
void send_datagram(const std::string& name, const std::string& message) {
  sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
  const bool is_abstract = name.starts_with('@');
  if ((!is_abstract && !name.starts_with('/')) || name.size() > sizeof address.sun_path) {
    throw xseg::Error("it is neither the absolute path nor the @name of a Unix socket");
  }
  name.copy(address.sun_path, name.size());
  if (is_abstract) address.sun_path[0] = '\0';
  // Every byte within this length is part of an abstract name.
  const auto length = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + name.size());

  const xseg::Fd fd(
      xseg::checked(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0), "make a socket"));
  ::setsockopt(fd.get(), SOL_SOCKET, SO_SNDTIMEO, &kPatienceWithManager,
               sizeof kPatienceWithManager);
  if (TEMP_FAILURE_RETRY(::sendto(fd.get(), message.data(), message.size(), MSG_NOSIGNAL,
                                  reinterpret_cast<const sockaddr*>(&address), length)) < 0) {
    xseg::throw_errno("send to it");
  }
}

}  // namespace

Notifier::Notifier() {
  constexpr const char* kVariable = "NOTIFY_SOCKET";
  if (const char* const name = std::getenv(kVariable)) socket_ = name;
  ::unsetenv(kVariable);
}

// After -d, this is not the process that the manager started.
void Notifier::ready(std::string_view status) const {
  tell(fmt::format("READY=1\nMAINPID={}\nSTATUS={}\n", ::getpid(), status));
}

void Notifier::stopping() const { tell("STOPPING=1\nSTATUS=stopping\n"); }

void Notifier::tell(const std::string& message) const {
  if (socket_.empty()) return;
  try {
    send_datagram(socket_, message);
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kWarning, fmt::format("going on without telling NOTIFY_SOCKET {}: {}",
                                                 xseg::quoted(socket_), error.what()));
  }
}

}  // namespace skerry
