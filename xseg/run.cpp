#include "xseg/run.hpp"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sysexits.h>

#include <csignal>
#include <thread>

#include <fmt/format.h>

#include "xseg/admin/dirty_data.hpp"
#include "xseg/admin/repair.hpp"
#include "xseg/admin/rewire.hpp"
#include "xseg/command_line.hpp"
#include "xseg/log.hpp"
#include "xseg/os/privileges.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/routes.hpp"
#include "xseg/settings/flags.hpp"
#include "xseg/settings/peer_flags.hpp"
#include "xseg/tables.hpp"

namespace xseg {
namespace {

// A loop sends this to the main thread when it has finished.
constexpr int kFinishedSignal = SIGUSR2;

// Reads the flags that every peer takes. Throws UsageError.
PortSettings port_settings_of(const Config& config, const std::string& kind) {
  const Topology topology = Topology::of_this_thread();
  const std::vector<unsigned> cpus =
      config.has("cpus") ? read_cpu_list(config.text("cpus"), topology) : std::vector<unsigned>{};
  PortSettings port{.name = config.has("port") ? config.text("port") : kind,
                    .next = config.text("next"),
                    .is_supervised = config.has("supervised"),
                    .takes_over = config.has("take-over"),
                    .placement = {cpus, config.choice<Numa>("numa"), topology},
                    .only_checks = config.has("check")};
  if (config.has("threads")) port.threads = config.number<unsigned>("threads");
  Directory::check_name("port", port.name, limits::kNameBytes);
  if (config.manifest().has_one_thread && port.threads != 1)
    throw UsageError("this peer has one thread. Leave out -t.");
  if (!config.manifest().can_take_over && port.takes_over) {
    throw UsageError(
        "this peer cannot take over from another. Stop that one and start this: requests wait "
        "meanwhile.");
  }
  return port;
}

// Blocks the signals that the main thread waits for, in this thread and those that it starts. A
// supervised peer ignores SIGINT, because its supervisor handles a terminal's Ctrl-C.
sigset_t block_signals(bool is_supervised) {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGTERM, SIGUSR1, SIGHUP, kFinishedSignal}) sigaddset(&signals, number);
  if (!is_supervised) sigaddset(&signals, SIGINT);
  ::pthread_sigmask(SIG_SETMASK, &signals, nullptr);
  std::signal(SIGINT, is_supervised ? SIG_IGN : SIG_DFL);
  std::signal(SIGPIPE, SIG_IGN);
  return signals;
}

// RLIMIT_MEMLOCK also counts address space that is only reserved, so no finite limit is safe.
void lock_memory() {
  rlimit limit{};
  ::getrlimit(RLIMIT_MEMLOCK, &limit);
  if (limit.rlim_cur != RLIM_INFINITY && !has_capability(CAP_IPC_LOCK)) {
    throw Error(
        "-k needs `ulimit -l unlimited` or the capability IPC_LOCK. Give it one, or leave out -k.");
  }
  checked(::mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT), "lock memory for -k");
}

void switch_user(const std::string& name, bool locks_memory) {
  const User user = User::named(name);
  if (::geteuid() != 0 && ::geteuid() != user.uid) {
    throw Error("only root can become {}. Leave out --user.", quoted(name));
  }
  give_up_privileges(user, locks_memory);
}

void unplug_self(const Binding& binding) {
  const PortId port = binding.record().port;
  const Routes routes(binding.control());
  if (!routes.has_upstream(port) || routes.after(port) == PortId::kNone) return;
  try {
    unplug(binding.segment(), std::string(binding.port().name.view()), kDefaultDrainTimeout);
  } catch (const Error& error) {
    log(Level::kWarning, std::string("stopping without being unplugged: ") + error.what());
  }
}

// Has a port write out its dirty data. Logs the reason and returns false if some is left.
bool try_to_clean(const Segment& segment, PortId port) {
  try {
    await_clean(segment, port, kStopTimeout);
    return true;
  } catch (const Error& error) {
    log(Level::kWarning, error.what());
    return false;
  }
}

// Returns false if dirty data is left. A peer that was started by hand then stays in its route.
bool write_out(const Binding& binding) {
  const uint64_t kib = (binding.dirty_bytes() + 1023) / 1024;
  if (kib != 0) log(Level::kWarning, fmt::format("writing out {} KiB of dirty data", kib));
  return try_to_clean(binding.segment(), binding.record().port);
}

bool was_removed(const Segment& segment) {
  return !segment.control().has_owner && segment.has_ended();
}

// Waits until none of these ports has a live run, or the time is up.
void await_ends(const Segment& segment, const std::vector<PortId>& ports,
                std::chrono::seconds time) {
  const auto is_dead = [&](PortId id) {
    return live_run_of(segment.control(), id) == RunId::kNone;
  };
  retry_for(time, [&] {
    segment.mark_dead_runs();
    return std::ranges::all_of(ports, is_dead);
  });
}

// All peers of a removed segment notice the removal within a second, in any order. Each goes on
// serving until the peers upstream have written their dirty data out through it, and have ended.
void wait_for_upstream_to_flush(const Binding& binding) {
  const Segment& segment = binding.segment();
  Control& control = segment.control();
  const PortId own = binding.record().port;
  const Routes routes(control);
  std::vector<PortId> upstream;
  for_each_port(control, [&](PortId id, const PortRecord& port) {
    if (!port.is_anonymous && routes.reaches(id, own)) upstream.push_back(id);
  });
  const auto is_clean = [&](PortId port) { return try_to_clean(segment, port); };
  if (!std::ranges::all_of(upstream, is_clean) || !is_clean(own)) return;
  await_ends(segment, upstream, std::chrono::seconds(5));
  write_out(binding);
}

// The threads of a run. Its destructor stops them, and waits until they have drained.
class PeerThreads {
 public:
  PeerThreads(Program& program, Binding& binding) {
    for (unsigned thread = 0; thread < binding.record().profile.threads; ++thread) {
      peers_.push_back(program.make_peer(thread));
      loops_.push_back(std::make_unique<Loop>(binding, thread, *peers_.back()));
      closers_.emplace_back(loops_.back().get(), [](Loop* loop) { loop->close(); });
    }
  }
  ~PeerThreads() {
    for (const auto& loop : loops_) loop->stop();
    for (std::thread& thread : threads_) thread.join();
  }

  void start(const Placement& placement) {
    for (unsigned thread = 0; thread < loops_.size(); ++thread) {
      threads_.emplace_back([&placement, thread, &loop = loops_[thread], main = ::pthread_self()] {
        if (!placement.place(thread) && thread == 0) {
          log(Level::kWarning,
              "threads may run on any CPU, because the kernel refuses to place them");
        }
        loop->run([main] { ::pthread_kill(main, kFinishedSignal); });
      });
    }
  }
  bool is_finished() const { return std::ranges::all_of(loops_, &Loop::is_finished); }

 private:
  // Jobs refer to peers, and peers to loops, so they are destroyed in that order.
  std::vector<std::unique_ptr<Loop>> loops_;
  std::vector<std::unique_ptr<Peer>> peers_;
  std::vector<std::unique_ptr<Loop, void (*)(Loop*)>> closers_;
  std::vector<std::thread> threads_;
};

// Gives a supervised peer the verbosity of its supervisor, which a reload may change.
class VerbosityFollower {
 public:
  VerbosityFollower(const Control& control, const PortSettings& port)
      : control_(control), is_on_(port.is_supervised && control.has_owner) {
    follow();
  }

  // A verbosity that the peer has set itself stays until the supervisor's changes.
  void follow() {
    const uint8_t now = control_.verbosity;
    if (is_on_ && std::exchange(last_, now) != now) set_verbosity(now);
  }

 private:
  const Control& control_;
  bool is_on_;
  int last_ = -1;
};

void serve_until_stopped(Program& program, Binding& binding, const Placement& placement,
                         const sigset_t& signals, VerbosityFollower& follower) {
  PeerThreads threads(program, binding);
  binding.set_phase(RunPhase::kServing);
  binding.take_port();
  threads.start(placement);
  log(Level::kInfo, fmt::format("serving the port {} with {} threads", binding.port().name.view(),
                                binding.record().profile.threads));
  for (int signal = 0; ::sigwait(&signals, &signal) == 0 && !threads.is_finished();) {
    if (signal == SIGHUP) follower.follow();
    if (signal == SIGHUP) program.reload();
    if (signal != SIGHUP && signal != kFinishedSignal) break;
  }
  if (was_removed(binding.segment())) {
    wait_for_upstream_to_flush(binding);
  } else if (binding.segment().has_ended()) {
    log(Level::kWarning, "stopping, because the segment has ended");
  } else if (!binding.is_superseded() && write_out(binding) && !binding.port().is_supervised &&
             program.leave()) {
    unplug_self(binding);
    binding.release_port();
  }
  binding.set_phase(RunPhase::kStopping);
}

void serve(Program& program, const std::string& segment_name, const PortSettings& port,
           const std::string& default_kind) {
  const sigset_t signals = block_signals(port.is_supervised);
  Segment segment = Segment::open(segment_name);
  if (segment.has_ended()) {
    throw Error("the segment {} is stale: its skerry is gone. Start that again first.",
                quoted(segment_name));
  }
  VerbosityFollower follower(segment.control(), port);
  // The kernel may still be finishing the I/O of a predecessor whose process has ended.
  const std::chrono::seconds timeout(port.is_supervised && !port.takes_over ? 5 : 0);
  await_ends(segment, {find_port(segment.control(), port.name)}, timeout);
  // Do this before the program opens the port's files, which may belong to another peer or be about
  // to be removed.
  repair(TableLock(segment), Transport(segment));
  check_port_is_free(segment.control(), port);
  PortDescription description = program.open(segment, port);
  if (description.kind.empty()) description.kind = default_kind;
  Binding binding(segment, port, description);
  if ((description.traits & kHoldsState) != 0) binding.take_port();
  program.acquire();
  program.publish(binding);
  serve_until_stopped(program, binding, port.placement, signals, follower);
  program.close();
  if (was_removed(segment)) {
    throw Error(
        "stopped{}, because files of {} were removed. Make the segment anew with `xseg destroy` "
        "and `xseg create`. {}",
        binding.dirty_bytes() != 0 ? " with dirty data that its store did not take" : "",
        segment.directory().path(), kRemovalAdvice);
  }
  if (binding.dirty_bytes() != 0 && !binding.is_superseded()) {
    throw Error("stopped with dirty data, which stays in the segment for the next start");
  }
}

}  // namespace

int run(Manifest manifest, const std::function<Program&(const Config&)>& make_program, int argc,
        char** argv) {
  const std::string_view path = argc > 0 ? argv[0] : "peer";
  const std::string name(path.substr(path.rfind('/') + 1));
  const std::string_view prefix = "skerry-";
  const std::string kind = name.starts_with(prefix) ? name.substr(prefix.size()) : name;
  ::pthread_setname_np(::pthread_self(), name.substr(0, 15).c_str());

  const auto body = [&](const Config& config) {
    set_verbosity(
        std::max(config.number<unsigned>("verbose"), config.choice<unsigned>("log-level")));
    const PortSettings port = port_settings_of(config, kind);
    if (config.has("lock-memory")) lock_memory();
    Program& program = make_program(config);
    program.check(port);
    if (!port.only_checks) program.use_privileges(port);
    if (config.has("user")) switch_user(config.text("user"), config.has("lock-memory"));
    try {
      if (!port.only_checks) serve(program, config.text("segment"), port, kind);
    } catch (const ShmFullError& error) {
      log(Level::kWarning, error.what());
      throw ExitStatus(EX_TEMPFAIL);
    }
  };
  return run_tool({name, with_peer_flags(std::move(manifest)), body}, argc, argv);
}

int run(Program& program, int argc, char** argv) {
  const auto same = [&](const Config& /*config*/) -> Program& { return program; };
  return run({.summary = "A Skerry peer."}, same, argc, argv);
}

}  // namespace xseg
