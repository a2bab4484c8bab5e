// skerry: makes the segment, starts the peers, and keeps them running.

#include <sysexits.h>

#include <fmt/format.h>

#include "peers/common/items/settings.hpp"
#include "peers/common/storage/settings.hpp"
#include "tools/skerry/config/config_file.hpp"
#include "tools/skerry/config/flags.hpp"
#include "tools/skerry/config/help.hpp"
#include "tools/skerry/config/modes.hpp"
#include "tools/skerry/console.hpp"
#include "tools/skerry/fitting.hpp"
#include "tools/skerry/import/command.hpp"
#include "tools/skerry/licenses.hpp"
#include "tools/skerry/notifier.hpp"
#include "tools/skerry/ring/start.hpp"
#include "tools/skerry/segment_maker.hpp"
#include "tools/skerry/supervisor.hpp"
#include "xseg/log.hpp"
#include "xseg/os/privileges.hpp"

namespace skerry {
namespace {

using xseg::User;

void warn(std::string_view message) { xseg::log(xseg::Level::kWarning, message); }

// As in memcached, only root heeds -u.
std::optional<User> user_to_become(const Settings& settings) {
  const std::string name = settings.text("user");
  if (::geteuid() == 0 && !name.empty()) return User::named(name);
  if (::geteuid() == 0 && settings.was_ignored("user"))
    throw xseg::UsageError("-u is empty, and this is root. Name the user to become.");
  if (::geteuid() == 0) warn("running as root. Add -u USER to give that up.");
  if (!name.empty()) xseg::log(xseg::Level::kInfo, "-u has no effect, because this is not root");
  return std::nullopt;
}

// For a server whose clients need a login.
void warn_of_other_listeners(const Settings& settings) {
  if (settings.is_on("http-keys"))
    warn("--http-keys has no effect: clients need a login, so --http shows no keys");
  if (settings.has("ring") && settings.is_on("insecure") && !settings.has("secret-file") &&
      !settings.has("ring-cert")) {
    warn(
        "with --insecure, whoever reaches --ring-listen can read and change every item with no "
        "login. Give --secret-file in its place.");
  }
}

// Each peer says for itself what is wrong.
bool peers_accept(const Plan& plan) {
  return std::all_of(plan.peers.begin(), plan.peers.end(), [](const PeerPlan& peer) {
    return Child(peer.program, peer.arguments_and("--check"), peer.inherited).succeeds();
  });
}

int check(const Settings& settings, const Sockets& sockets, std::optional<User> user) {
  Signals signals;
  const Plan plan(settings, sockets, {});
  give_up_privileges(user, settings.is_on("lock-memory"));
  if (!peers_accept(plan)) return EX_USAGE;
  std::puts("skerry: the settings are valid");
  return EXIT_SUCCESS;
}

// For the start line.
std::string memory_text(const Settings& settings) {
  const uint64_t mib = settings.number("memory-limit", items::kDefaultMemoryMib);
  if (const size_t servers = settings.list("backends").size(); servers != 0) {
    return fmt::format("proxy to {} server{} with --replicas {}{}", servers,
                       servers == 1 ? "" : "s", settings.number("replicas", 1),
                       has_cached(settings) ? fmt::format(" and a near cache of {} MiB", mib) : "");
  }
  if (!settings.has("backing")) return fmt::format("{} MiB", mib);
  const std::string store = "store " + xseg::quoted(settings.text("backing"));
  if (settings.is_on("no-cache")) return store + " with no cache";
  return fmt::format("{} MiB for items and {} for objects, {}", mib,
                     settings.number("object-memory", storage::kDefaultPoolMib), store);
}

int serve(const Settings& settings, Sockets& sockets, std::optional<User> user,
          const std::function<Settings()>& reread, const Notifier& notifier) {
  Console console(settings.is_on("daemon"), settings.text("logfile"),
                  settings.number("verbose", 0) != 0);
  Signals signals;
  sockets.bind_ports();
  Plan plan(settings, sockets, reread);
  raise_limits(settings);
  give_up_privileges(user, settings.is_on("lock-memory"));
  sockets.bind_paths();
  plan.pass_on(sockets);
  if (!peers_accept(plan)) return EX_USAGE;
  plan.secure_ring();
  if (plan.ring) ring_tool::check_ring(*plan.ring);

  console.begin_log();
  Supervisor supervisor(make_segment(plan), plan, signals);
  if (!signals.stop_asked()) sockets.open();
  const PidFile pid_file(settings.text("pidfile"));  // Scripts connect once it is there.
  if (!signals.stop_asked()) {
    write_port_file(sockets.port_list());
    const std::string status =
        fmt::format("listening on {}, {}, -t {}, segment {}", sockets.description(),
                    memory_text(settings), settings.text("threads"), plan.segment);
    notifier.ready(status);
    console.announce(fmt::format("skerry {}: {}", xseg::version(), status));
  }
  return supervisor.run(notifier) ? EXIT_SUCCESS : EXIT_FAILURE;
}

int run_server(const Invocation& invocation, bool is_called_memcached) {
  const auto read_settings = [&invocation] {
    Settings settings = invocation.settings;
    if (invocation.config_file) settings.fall_back_on(read_config(*invocation.config_file));
    return settings;
  };
  Settings settings = read_settings();
  xseg::set_verbosity(static_cast<unsigned>(settings.number("verbose", 0)));
  drop_unused(settings);
  check_modes(settings);
  if (!has_cached(settings) && settings.has("memory-limit")) {
    warn(
        fmt::format("-m reserves nothing with {}. A cached that is plugged in later takes its own.",
                    settings.has("backends") ? "--backends and no --near-cache" : "--no-cache"));
  }
  fit_to_machine(settings, Machine::probe());
  for (const std::string& warning : settings.warnings()) warn(warning);
  Sockets sockets(settings, is_called_memcached);
  if (!settings.has("name"))
    settings.assign(find_setting("name"), "--name", sockets.segment_name());
  if (needs_login(settings, sockets)) warn_of_other_listeners(settings);
  const std::optional<User> user = user_to_become(settings);
  const Notifier notifier;
  return invocation.action == Invocation::Action::kCheck
             ? check(settings, sockets, user)
             : serve(settings, sockets, user, read_settings, notifier);
}

int print(const std::string& text) {
  return std::fputs(text.c_str(), stdout) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

int act_on(const Invocation& invocation, bool is_called_memcached) {
  switch (invocation.action) {
    case Invocation::Action::kLicense:
      return print(kLicenses);
    case Invocation::Action::kVersion:
      return print(version_text(is_called_memcached));
    case Invocation::Action::kHelp:
      return print(help_text(is_called_memcached));
    default:
      return run_server(invocation, is_called_memcached);
  }
}

}  // namespace
}  // namespace skerry

int main(int argc, char** argv) {
  if (argc > 1 && std::string_view(argv[1]) == "import") {
    return skerry::importer::run(argc - 1, argv + 1);
  }
  const std::string_view path = argc > 0 ? argv[0] : "";
  const bool is_called_memcached = path.substr(path.rfind('/') + 1) == "memcached";
  return xseg::run_and_report("skerry", [&] {
    const std::vector<std::string> words(argv + std::min(argc, 1), argv + argc);
    if (!words.empty() && words.front() == "ring") {
      skerry::Executable::beside_skerry("skerry-ring").exec({words.begin() + 1, words.end()});
    }
    return skerry::act_on(skerry::read_command_line(words), is_called_memcached);
  });
}
