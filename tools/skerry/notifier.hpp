#pragma once

#include <string>
#include <string_view>

namespace skerry {

// Tells a service manager how the server stands, in datagrams to the socket that NOTIFY_SOCKET
// names. With no such variable it does nothing. A message that cannot be sent gets a warning.
class Notifier {
 public:
  // Takes the variable out of the environment, so that no peer, and no node that a provisioner
  // starts, speaks for this server. Make it before any child or thread.
  Notifier();

  // `status` is one line, for people.
  void ready(std::string_view status) const;
  void stopping() const;

 private:
  void tell(const std::string& message) const;

  std::string socket_;  // A path, or an abstract name after an @.
};

}  // namespace skerry
