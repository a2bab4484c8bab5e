#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "xseg/peer.hpp"
#include "xseg/settings/config.hpp"

namespace xseg {

// The state that all threads of a peer share. A peer with no flags or shared state needs none. The
// methods are called in the order below, on the main thread. All but `reload` and `leave` may throw
// Error.
class Program {
 public:
  Program() = default;
  Program(const Program&) = delete;
  Program& operator=(const Program&) = delete;
  virtual ~Program() = default;

  // Validates the settings without changing anything outside the process. `--check` stops after
  // this.
  virtual void check(const PortSettings& /*settings*/) {}
  // Acquires what may need root, such as a low TCP port, just before `--user` takes effect.
  virtual void use_privileges(const PortSettings& /*settings*/) {}
  // Opens what the peer needs in the segment, and describes its port. The kind defaults to the
  // program's name. In a take-over the old run is still serving, and goes on if this throws.
  virtual PortDescription open(Segment& /*segment*/, const PortSettings& /*settings*/) {
    return {};
  }
  // Acquires what only one run can have at a time. A peer that holds state has the port by now, and
  // a run that it takes over from is ending: wait here until that run's `close`.
  virtual void acquire() {}
  // Publishes what depends on `acquire`, such as an ItemView. The binding outlives `close`.
  virtual void publish(const Binding& /*binding*/) {}
  // Makes the Peer for one thread.
  virtual std::unique_ptr<Peer> make_peer(unsigned thread) = 0;
  // Called at each SIGHUP, while the threads run.
  virtual void reload() {}
  // Called when the peer was told to stop and no supervisor will restart it. The threads still run.
  // Return true to unplug the port, or false to leave it in its route.
  virtual bool leave() { return true; }
  // Called after the threads have ended. Releases what `acquire` took.
  virtual void close() {}
};

// The whole of a peer's `main`: reads the flags, binds the port, and runs one Peer on each thread
// until a successor takes over, the segment ends, or SIGTERM, SIGUSR1 or SIGINT comes. At a signal,
// a peer first writes out any dirty data, and one that was started by hand unplugs itself.
// The result is the exit status, which is EX_TEMPFAIL if /dev/shm had no room for the run.
// `make_program` is called once, with the values of the flags, and may throw Error.
int run(Manifest manifest, const std::function<Program&(const Config&)>& make_program, int argc,
        char** argv);

// For a peer with flags of its own. `ProgramType` is constructed from their values, a Config.
template <typename ProgramType>
int run(Manifest manifest, int argc, char** argv) {
  std::optional<ProgramType> program;
  const auto make = [&](const Config& config) -> Program& { return program.emplace(config); };
  return run(std::move(manifest), make, argc, argv);
}

// For a peer with only the flags that every peer takes.
int run(Program& program, int argc, char** argv);

template <typename PeerType>
int run(int argc, char** argv) {
  class Plain : public Program {
    std::unique_ptr<Peer> make_peer(unsigned /*thread*/) override {
      return std::make_unique<PeerType>();
    }
  } program;
  return run(program, argc, argv);
}

}  // namespace xseg
