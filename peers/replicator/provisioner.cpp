#include "peers/replicator/provisioner.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>

#include <csignal>

#include <fmt/core.h>

#include "xseg/log.hpp"

namespace replicator {
namespace {

// Starts a program in a new session, and returns zero or an errno. The child inherits only standard
// error, which is also its standard output.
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

std::vector<std::string> command_for(const Options& options, const std::string& verb,
                                     const std::string& instance) {
  const std::chrono::duration<double> timeout = options.node.elasticity.provision_timeout;
  std::vector<std::string> words{"timeout", "--signal=KILL",
                                 fmt::format("{:.3f}", timeout.count())};
  words.insert(words.end(),
               {"/bin/sh", "-c", options.provisioner + R"( "$@")", "provisioner", verb, instance});
  if (verb == "create") {
    words.insert(words.end(), options.node_flags.begin(), options.node_flags.end());
    words.insert(words.end(), {"--spare", "--instance=" + instance});
  }
  return words;
}

}  // namespace

Xjob<> run_provisioner(PeerContext& peer, const Options& options, ProvisionAction action,
                       std::string instance) {
  constexpr std::chrono::milliseconds kPollInterval{20};
  const std::string verb = action == ProvisionAction::kCreate ? "create" : "release";
  const std::string task = verb + " " + instance;
  xseg::log(xseg::Level::kWarning, "asking the provisioner to " + task);
  pid_t pid = 0;
  const int error = spawn(pid, command_for(options, verb, instance));
  int status = 0;
  // Wait even after an error, because a Host may not call the Node before it returns.
  do {
    co_await peer.loop->sleep_for(kPollInterval);
  } while (error == 0 && ::waitpid(pid, &status, WNOHANG) == 0);
  const bool has_succeeded = error == 0 && status == 0;
  if (!has_succeeded) {
    const std::string why =
        error != 0          ? "cannot run timeout: " + std::generic_category().message(error)
        : WIFEXITED(status) ? fmt::format("it exited with status {}", WEXITSTATUS(status))
                            : "it was killed, or ran past --provision-timeout";
    xseg::log(xseg::Level::kWarning, fmt::format("the provisioner failed to {}: {}", task, why));
    peer.count(Counter("provisioner_failures"));
  }
  peer.node->on_provisioned(has_succeeded);
}

}  // namespace replicator
