#pragma once

#include <memory>

#include "xseg/peer.hpp"

namespace CLI {
class App;
}

namespace xseg {

// What the threads of a peer have in common. A peer with no flags or shared state needs none.
// The calls come in this order, on the main thread, and all but the last may throw Error.
class Program {
 public:
  Program() = default;
  Program(const Program&) = delete;
  Program& operator=(const Program&) = delete;
  virtual ~Program() = default;

  virtual void add_flags(CLI::App& /*app*/) {}
  // Judges the settings without changing anything outside the process. `--check` stops after this.
  virtual void check(const PortSettings& /*settings*/) {}
  // Takes what the peer needs from the segment. The kind defaults to the program's name.
  virtual PortDescription open(Segment& /*segment*/, const PortSettings& /*settings*/) {
    return {};
  }
  virtual std::unique_ptr<Peer> make_peer(unsigned thread) = 0;
  // At each SIGHUP, while the threads run.
  virtual void reload() {}
};

// The whole of a peer's `main`: reads the flags, binds the port, and runs one Peer on each thread
// until SIGTERM, SIGUSR1 or SIGINT.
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
