// skerry: makes the segment, starts the peers, and keeps them running.

#include <sysexits.h>

#include <algorithm>
#include <array>
#include <filesystem>

#include <fmt/format.h>

#include "tools/skerry/config/config_file.hpp"
#include "tools/skerry/config/flags.hpp"
#include "tools/skerry/config/help.hpp"
#include "tools/skerry/config/unsupported.hpp"
#include "tools/skerry/console.hpp"
#include "tools/skerry/licenses.hpp"
#include "tools/skerry/readiness.hpp"
#include "tools/skerry/recipes/recipes.hpp"
#include "tools/skerry/recipes/ring_checks.hpp"
#include "tools/skerry/segment_setup.hpp"
#include "tools/skerry/sizing.hpp"
#include "tools/skerry/supervisor.hpp"
#include "tools/skerry/warn.hpp"
#include "xseg/os/privileges.hpp"

namespace skerry {
namespace {

using xseg::User;

// As in memcached, -u has an effect only for root.
std::optional<User> user_to_become(const Settings& settings) {
  const std::string name = settings.text("user");
  if (::geteuid() == 0 && !name.empty()) return User::named(name);
  if (::geteuid() == 0 && settings.was_ignored("user"))
    throw xseg::UsageError("-u is empty, and this is root. Name the user to become.");
  if (::geteuid() == 0) warn("running as root. Add -u USER to give that up.");
  if (!name.empty()) xseg::log(xseg::Level::kInfo, "-u has no effect, because this is not root");
  return std::nullopt;
}

// Runs each peer with --check. A peer that refuses its settings prints the reason itself.
bool peers_accept(const Plan& plan) {
  return std::ranges::all_of(
      plan.peers, [](const PeerPlan& peer) { return Child(peer.command("--check")).succeeds(); });
}

int check(const Settings& settings, const ClientAddresses& clients) {
  const Signals signals;
  Plan plan{settings};
  follow_recipes(plan, clients);
  give_up_privileges(user_to_become(settings), settings.has("lock-memory"));
  if (!peers_accept(plan)) return EX_USAGE;
  std::puts("skerry: the settings are valid");
  return EXIT_SUCCESS;
}

int serve(const Settings& settings, const ClientAddresses& clients, Reloader reloader) {
  Console console(settings.has("daemon"), settings.text("logfile"),
                  settings.number("verbose") != 0);
  Signals signals;
  Plan plan{settings};
  follow_recipes(plan, clients);
  const std::optional<User> user = user_to_become(settings);
  // A low TCP port may need root. Unix sockets are bound afterwards, so that the user owns them.
  for (net::ListenerSet& set : plan.sockets.sets) set.bind_ports();
  raise_limits(settings);
  give_up_privileges(user, settings.has("lock-memory"));
  for (net::ListenerSet& set : plan.sockets.sets)
    set.bind_paths(settings.number<mode_t>("unix-mask"));
  plan.pass_on_sockets();
  if (!peers_accept(plan)) return EX_USAGE;
  std::exchange(plan.before_start, {})();  // The exchange closes the programs that it holds open.

  console.begin_log();
  Supervisor supervisor(make_segment(plan), plan, signals, std::move(reloader));
  if (!signals.stop_asked()) plan.sockets.listen(settings.number<int>("listen-backlog"));
  const PidFile pid_file(settings.text("pidfile"));  // Scripts connect once it exists.
  if (!signals.stop_asked()) {
    write_port_file(plan.sockets.port_list());
    const std::string addresses = plan.sockets.description(
        clients.is_default ? " (loopback only; add -l 0.0.0.0 to serve other hosts)" : "");
    const std::string status = fmt::format("listening on {}, {}, -t {}, segment {}", addresses,
                                           plan.summary, settings.text("threads"), plan.segment);
    // After -d, this is not the process that the service manager started.
    notify_service_manager(fmt::format("READY=1\nMAINPID={}\nSTATUS={}\n", ::getpid(), status));
    console.announce(fmt::format("skerry {}: {}", xseg::version(), status));
  }
  return supervisor.run() ? EXIT_SUCCESS : EXIT_FAILURE;
}

Settings read_settings(const Settings& flags) {
  Settings settings = flags;
  if (flags.has("config")) settings.fall_back_on(read_config(flags.text("config")));
  drop_or_refuse_unsupported(settings);
  settings.check();
  return settings;
}

// A pipe would block, or be empty by now and so reset every setting.
Settings read_settings_again(const Settings& flags) {
  std::error_code error;
  const auto status = std::filesystem::status(flags.text("config"), error);
  if (!error && !std::filesystem::is_regular_file(status)) {
    throw xseg::Error("{} is not a regular file, so it cannot be read again",
                      xseg::quoted(flags.text("config")));
  }
  return read_settings(flags);
}

int run_server(const Settings& flags, bool is_called_memcached) {
  Settings settings = read_settings(flags);
  Reloader reloader(settings, [&flags] { return read_settings_again(flags); });
  xseg::set_verbosity(settings.number<unsigned>("verbose"));
  fit_to_machine(settings, Machine::probe());
  for (const std::string& warning : settings.warnings()) warn("{}", warning);
  if (settings.has("ring") && !settings.has("check-config")) await_ring_names(settings);
  const ClientAddresses clients(settings, is_called_memcached);
  if (!settings.has("name")) settings.set("name", clients.default_segment_name());
  return settings.has("check-config") ? check(settings, clients)
                                      : serve(settings, clients, std::move(reloader));
}

int print(const std::string& text) {
  return std::fputs(text.c_str(), stdout) < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

int run(const std::vector<std::string>& words, bool is_called_memcached) {
  constexpr auto kCommands =
      std::to_array<std::string_view>({"cli", "dump", "import", "restore", "ring"});
  if (!words.empty() && std::ranges::count(kCommands, words.front()) != 0)
    Executable::beside_skerry("skerry-" + words.front()).exec({words.begin() + 1, words.end()});
  Settings flags;
  read_flags(words, flags);
  if (flags.has("license")) return print(kLicenses);
  if (flags.has("version")) return print(version_text(is_called_memcached));
  if (flags.has("help")) return print(help_text(is_called_memcached));
  return run_server(flags, is_called_memcached);
}

}  // namespace
}  // namespace skerry

int main(int argc, char** argv) {
  const std::string_view path = argc > 0 ? argv[0] : "";
  const bool is_called_memcached = path.substr(path.rfind('/') + 1) == "memcached";
  return xseg::run_and_report("skerry", [&] {
    return skerry::run({argv + std::min(argc, 1), argv + argc}, is_called_memcached);
  });
}
