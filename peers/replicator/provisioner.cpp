#include "peers/replicator/provisioner.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>

#include <csignal>

#include <fmt/core.h>

#include "xseg/log.hpp"

namespace replicator {
namespace {

// Returns zero or an errno. Of this process's descriptors the child gets only the log.
int spawn(pid_t& pid, std::vector<std::string> arguments) {
  std::vector<char*> argv;
  argv.reserve(arguments.size() + 1);
  for (std::string& argument : arguments) argv.push_back(argument.data());
  argv.push_back(nullptr);

  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  ::posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  ::posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, STDOUT_FILENO);
  ::posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
  posix_spawnattr_t attributes;
  ::posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigemptyset(&signals);
  ::posix_spawnattr_setsigmask(&attributes, &signals);
  sigfillset(&signals);
  ::posix_spawnattr_setsigdefault(&attributes, &signals);
  ::posix_spawnattr_setflags(&attributes,
                             POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);

  const int error = ::posix_spawnp(&pid, argv.front(), &actions, &attributes, argv.data(), environ);
  ::posix_spawnattr_destroy(&attributes);
  ::posix_spawn_file_actions_destroy(&actions);
  return error;
}

}  // namespace

void Provisioner::start(Errand errand, const std::string& instance) {
  const std::string verb = errand == Errand::kCreate ? "create" : "release";
  task_ = verb + " " + instance;
  std::vector<std::string> arguments{
      "timeout",
      "--signal=KILL",
      fmt::format("{:.3f}", std::chrono::duration<double>(timeout_).count()),
      "/bin/sh",
      "-c",
      command_.line + R"( "$@")",
      "provisioner",
      verb,
      instance};
  if (errand == Errand::kCreate) {
    arguments.insert(arguments.end(), command_.node_flags.begin(), command_.node_flags.end());
    arguments.insert(arguments.end(), {"--spare", "--instance=" + instance});
  }
  xseg::log(xseg::Level::kWarning, "asking the provisioner to " + task_);
  error_ = spawn(pid_, std::move(arguments));
}

// The node takes a turn at every beat.
void Provisioner::look() {
  if (shop_.now() < next_look_) return;
  next_look_ = shop_.now() + kPause;
  int status = 0;
  if (error_ == 0 && ::waitpid(pid_, &status, WNOHANG) == 0) return;
  const std::string task = std::exchange(task_, {});
  const bool has_succeeded = error_ == 0 && status == 0;
  if (!has_succeeded) {
    const std::string why =
        error_ != 0         ? "cannot run timeout: " + std::generic_category().message(error_)
        : WIFEXITED(status) ? fmt::format("it exited with status {}", WEXITSTATUS(status))
                            : "it was killed, or ran past --provision-timeout";
    xseg::log(xseg::Level::kWarning, fmt::format("the provisioner failed to {}: {}", task, why));
    shop_.count(Counter("provisioner_failures"));
  }
  shop_.node->on_provisioned(has_succeeded);
}

}  // namespace replicator
