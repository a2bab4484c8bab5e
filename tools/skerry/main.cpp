// skerry: makes the segment, starts the peers, and keeps them running.

#include <fcntl.h>
#include <sys/stat.h>
#include <sysexits.h>

#include <fmt/format.h>

#include "tools/skerry/machine.hpp"
#include "tools/skerry/pipeline.hpp"
#include "tools/skerry/privileges.hpp"
#include "xseg/log.hpp"

namespace skerry {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// Otherwise a socket or a segment's file could get the number of standard error, and be logged to.
void fill_standard_streams() {
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    if (::fcntl(fd, F_GETFD) < 0) xseg::checked(::open("/dev/null", O_RDWR), "open /dev/null");
  }
}

// Two servers that can run side by side get different names, even in containers that share
// /dev/shm.
std::string default_name(const net::Address& address) {
  struct stat network {};
  ::stat("/proc/self/ns/net", &network);
  std::string name = fmt::format("{}-net{}", address.text(), network.st_ino);
  std::erase_if(name, [](char c) { return c == '[' || c == ']'; });
  std::replace(name.begin() + static_cast<ptrdiff_t>(name.rfind(':')), name.end(), ':', '-');
  std::replace_if(
      name.begin(), name.end(), [](char c) { return c == ':' || c == '%'; }, '_');
  return name;
}

void allow_connections(const Options& options) {
  const size_t others = 64 + 3 * size_t{options.threads};
  const size_t allowed = allow_open_files(options.max_connections + others);
  if (allowed == options.max_connections + others) return;
  xseg::log(xseg::Level::kWarning,
            fmt::format("-c {} needs more than the {} open files that are allowed, so clients will "
                        "be turned away sooner. Raise `ulimit -n`.",
                        options.max_connections, allowed));
}

// Each peer says for itself what is wrong.
bool peers_accept(const Plan& plan) {
  return std::all_of(plan.peers.begin(), plan.peers.end(), [](const PeerPlan& peer) {
    std::vector<std::string> arguments = peer.arguments;
    arguments.emplace_back("--check");
    return Child(peer.program, arguments, peer.inherited).succeeds();
  });
}

void announce(const Options& options, const std::vector<net::Listener>& listeners) {
  std::vector<std::string> addresses;
  for (const net::Listener& listener : listeners) {
    listener.open();
    addresses.push_back(listener.address().text());
  }
  const std::string line =
      fmt::format("skerry {}: listening on {}, {} MiB, -t {}, segment {}\n", xseg::version(),
                  fmt::join(addresses, " "), options.memory_mib, options.threads, options.name);
  std::fputs(line.c_str(), stdout);
  std::fflush(stdout);
}

// When a peer dies, the whole pipeline starts again, empty. Clients that connect meanwhile wait.
int supervise(std::optional<Pipeline>& pipeline, const Plan& plan, Signals& signals) {
  constexpr std::chrono::milliseconds kLongestPause = 5s;
  std::chrono::milliseconds pause = 0ms;
  for (auto started = Clock::now(); !signals.stop_asked(); signals.wait(pipeline ? 1h : 0h)) {
    if (pipeline) {
      const std::optional<std::string> casualty = pipeline->casualty();
      if (!casualty) continue;
      xseg::log(xseg::Level::kWarning, *casualty + "; starting again with an empty cache");
      pipeline.reset();
    }
    pause = Clock::now() - started > 2 * kLongestPause ? 0ms
                                                       : std::min(2 * pause + 10ms, kLongestPause);
    const auto resume = Clock::now() + pause;
    while (Clock::now() < resume && !signals.stop_asked()) signals.wait(10ms);
    if (signals.stop_asked()) break;
    started = Clock::now();
    try {
      pipeline.emplace(plan, signals);
    } catch (const xseg::Error& error) {
      xseg::log(xseg::Level::kWarning, error.what());
    }
    if (signals.stop_asked()) break;
  }
  return !pipeline || pipeline->stop() ? EXIT_SUCCESS : EXIT_FAILURE;
}

int serve(Options& options) {
  fill_standard_streams();
  xseg::set_verbosity(static_cast<unsigned>(std::max(options.verbosity, 0)));
  Signals signals;
  const Machine machine = Machine::probe();
  const auto listeners = net::Listener::bind_all(options.hosts, options.port);
  if (listeners.empty()) throw xseg::Error("-l names no address. Give it one, or leave it out.");
  if (options.name.empty()) options.name = default_name(listeners.front().address());
  if (options.threads == 0) {
    options.threads =
        default_threads(machine.cores, options.memory_mib << 20, options.largest_value);
  }
  const Plan plan(options, listeners);
  if (plan.memory_bytes() > machine.memory_bytes) {
    throw xseg::Error(fmt::format(
        "-m {} and its buffers need {} MiB, and this machine or container has {} MiB. Lower -m.",
        options.memory_mib, plan.memory_bytes() >> 20, machine.memory_bytes >> 20));
  }
  allow_connections(options);
  if (!options.user.empty()) become_user(options.user);
  if (!peers_accept(plan)) return EX_USAGE;

  std::optional<Pipeline> pipeline(std::in_place, plan, signals);
  if (!signals.stop_asked()) announce(options, listeners);
  return supervise(pipeline, plan, signals);
}

}  // namespace
}  // namespace skerry

int main(int argc, char** argv) {
  skerry::Options options;
  return xseg::run_command_line(
      "skerry", argc, argv, [&](CLI::App& app) { options.add_flags(app); },
      [&] { return skerry::serve(options); });
}
