#include "tools/cli/session.hpp"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>

#include <fmt/format.h>

#include "tools/cli/words.hpp"
#include "tools/transfer/flags.hpp"

namespace skerry::cli {
namespace {

volatile std::sig_atomic_t is_interrupted = 0;

// With no terminal, getpass would take its line from standard input, which may hold a value.
std::string ask_password(const std::string& user) {
  const bool has_terminal = static_cast<bool>(xseg::Fd(::open("/dev/tty", O_RDWR | O_CLOEXEC)));
  const char* const password =
      has_terminal ? ::getpass(fmt::format("Password for {}: ", as_word(user)).c_str()) : nullptr;
  if (password != nullptr) return password;
  throw xseg::UsageError(
      "there is no terminal to ask for the password. Set SKERRY_PASSWORD, or give --login FILE.");
}

// `password` is null if the user is to be asked.
std::string login_of(const std::string& user, const char* password) {
  if (user.empty() || user.find_first_of(" :") != user.npos)
    throw xseg::UsageError("give the user's name alone, with no space or colon in it");
  return user + ' ' + (password != nullptr ? password : ask_password(user));
}

}  // namespace

Session::Session(const xseg::Config& config)
    : options_(transfer::server_of(config, "server", "", "server")),
      uses_sasl_(config.has("sasl")),
      timeout_(config.duration("timeout")) {
  options_.asks_time = false;
  if (!options_.tls) options_.advice += ". If it has -Z, add --tls";
  options_.advice +=
      uses_sasl_ ? ". If it has no -S, leave out --sasl." : ". If it has -S, add --sasl.";
  if (config.has("user"))
    options_.login = login_of(config.text("user"), std::getenv("SKERRY_PASSWORD"));
}

Server& Session::server() {
  if (server_ && server_->connection().is_closed()) disconnect();
  if (!server_) server_ = (uses_sasl_ ? connect_by_sasl : connect_by_text)(options_, *this);
  return *server_;
}

void Session::log_in(const std::string& user) {
  options_.login = login_of(user, nullptr);
  disconnect();
  server();
}

void Session::catch_interrupts() {
  struct sigaction action {};  // With no SA_RESTART, so that a wait for the terminal ends too.
  action.sa_handler = [](int /*number*/) { is_interrupted = 1; };
  ::sigaction(SIGINT, &action, nullptr);
}

void Session::clear_interrupt() { is_interrupted = 0; }

void Session::check_interrupt() {
  if (is_interrupted != 0) throw xseg::Error("interrupted");
}

bool Session::wait(Clock::time_point since, int fd) {
  check_interrupt();
  if (Clock::now() - since >= timeout_) return false;
  pollfd readable{fd, POLLIN, 0};
  ::poll(&readable, 1, 100);
  return true;
}

std::string Session::timeout_text() const { return transfer::timeout_advice(timeout_); }

}  // namespace skerry::cli
