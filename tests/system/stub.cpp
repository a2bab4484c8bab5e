// A peer that may take a frontend's port, and then does nothing, so that a test can impersonate it.

#include "xseg/run.hpp"

namespace {

class Stub : public xseg::Program {
  xseg::PortDescription open(xseg::Segment& /*segment*/,
                             const xseg::PortSettings& /*settings*/) override {
    return {.traits = xseg::kNeedsNext, .largest_value = 1024};
  }
  std::unique_ptr<xseg::Peer> make_peer(unsigned /*thread*/) override {
    return std::make_unique<xseg::Peer>();
  }
};

}  // namespace

int main(int argc, char** argv) {
  Stub program;
  return xseg::run(program, argc, argv);
}
