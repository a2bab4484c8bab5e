#include "xseg/run.hpp"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include <csignal>
#include <thread>

#include <CLI/App.hpp>
#include <fmt/format.h>

#include "xseg/command_line.hpp"
#include "xseg/log.hpp"
#include "xseg/os/capabilities.hpp"

namespace xseg {
namespace {

// Blocks the signals that a peer waits for, in this thread and those it starts. SIGINT stays
// ignored if it was: that is how a supervisor keeps a terminal's Ctrl-C for itself.
sigset_t block_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGTERM, SIGUSR1, SIGHUP}) sigaddset(&signals, number);
  if (std::signal(SIGINT, SIG_IGN) != SIG_IGN) sigaddset(&signals, SIGINT);
  ::pthread_sigmask(SIG_SETMASK, &signals, nullptr);
  std::signal(SIGPIPE, SIG_IGN);
  return signals;
}

// The limit counts address space that is only set aside, so no finite one is safe.
void lock_memory() {
  const bool is_unbounded = [] {
    rlimit limit{};
    return (::getrlimit(RLIMIT_MEMLOCK, &limit) == 0 && limit.rlim_cur == RLIM_INFINITY) ||
           has_capability(CAP_IPC_LOCK);
  }();
  if (!is_unbounded) {
    throw Error(
        "-k needs `ulimit -l unlimited` or the capability IPC_LOCK. Give it one, or leave out -k.");
  }
  checked(::mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT), "lock memory for -k");
}

void serve(Program& program, const std::string& segment_name, const PortSettings& settings,
           const std::string& default_kind) {
  const sigset_t signals = block_signals();
  Segment segment = Segment::open(segment_name);
  PortDescription description = program.open(segment, settings);
  if (description.kind.empty()) description.kind = default_kind;
  Binding binding(segment, settings, description);

  std::vector<std::unique_ptr<Loop>> loops;
  std::vector<std::unique_ptr<Peer>> peers;
  for (unsigned thread = 0; thread < settings.threads; ++thread) {
    peers.push_back(program.make_peer(thread));
    loops.push_back(std::make_unique<Loop>(binding, thread, *peers.back()));
  }
  std::vector<std::thread> threads;
  threads.reserve(loops.size());
  for (const auto& loop : loops) threads.emplace_back([&loop] { loop->run(); });
  binding.set_phase(RunPhase::kServing);
  log(Level::kInfo,
      fmt::format("serving the port {} with {} threads", settings.name, loops.size()));

  for (int signal = 0; ::sigwait(&signals, &signal) == 0 && signal == SIGHUP;) program.reload();
  binding.set_phase(RunPhase::kStopping);
  for (const auto& loop : loops) loop->stop();
  for (std::thread& thread : threads) thread.join();
}

}  // namespace

int run(Program& program, int argc, char** argv) {
  const std::string_view path = argc > 0 ? argv[0] : "peer";
  const std::string name(path.substr(path.rfind('/') + 1));
  const std::string_view prefix = "skerry-";
  const std::string kind = name.starts_with(prefix) ? name.substr(prefix.size()) : name;
  ::pthread_setname_np(::pthread_self(), name.substr(0, 15).c_str());

  std::string segment;
  PortSettings settings{.name = kind};
  int verbosity = 0;
  bool only_check = false;
  bool locks_memory = false;
  const auto add_flags = [&](CLI::App& app) {
    app.description("A Skerry peer.");
    app.add_option("--segment", segment, "The segment to join")->required();
    app.add_option("--port", settings.name, "The port to serve")->capture_default_str();
    app.add_option("--next", settings.next, "The port to pass requests on to");
    add_number(app, "--threads", settings.threads, 1, limits::kThreads, "Threads to serve with");
    app.add_flag("-v,--verbose", verbosity, "Log more; repeat for still more");
    app.add_flag("--lock-memory", locks_memory, "Keep all memory from being swapped out");
    app.add_flag("--check", only_check, "Check the settings and exit");
    program.add_flags(app);
  };
  return run_command_line(name, argc, argv, add_flags, [&] {
    set_verbosity(static_cast<unsigned>(std::max(verbosity, 0)));
    if (locks_memory) lock_memory();
    program.check(settings);
    if (!only_check) serve(program, segment, settings, kind);
    return 0;
  });
}

}  // namespace xseg
