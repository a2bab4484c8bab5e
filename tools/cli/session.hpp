#pragma once

#include "tools/cli/server.hpp"
#include "xseg/settings/config.hpp"

namespace skerry::cli {

// The connection to the server that the flags name. It is made when a command first needs it, and
// made again after it has ended. Methods throw xseg::Error.
class Session final : private memcached::blocking::Waiter {
 public:
  // Reads the flags and their files, and asks for the password of --user.
  explicit Session(const xseg::Config& config);

  Server& server();
  // Call this after any error, since the replies may then be out of step with the commands.
  void disconnect() { server_.reset(); }
  // Asks for the user's password on the terminal, and connects with that login.
  void log_in(const std::string& user);

  // From now on SIGINT ends only the command that is running, with an error.
  static void catch_interrupts();
  // Forgets a SIGINT that came earlier.
  static void clear_interrupt();
  void check_interrupt() override;

 private:
  bool wait(Clock::time_point since, int fd) override;
  std::string timeout_text() const override;

  memcached::blocking::ConnectOptions options_;
  bool uses_sasl_;
  std::chrono::microseconds timeout_;
  std::unique_ptr<Server> server_;
};

}  // namespace skerry::cli
