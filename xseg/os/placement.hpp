#pragma once

// Which CPUs a peer's threads run on, and which NUMA nodes their memory is on. Placing is only for
// speed: where the kernel lacks the calls or a container forbids them, things stay where they are.

#include <cstddef>
#include <cstdint>
#include <span>
#include <stop_token>
#include <string_view>
#include <vector>

namespace xseg {

// The part of the machine that a process may use.
struct Topology {
  struct Cpu {
    unsigned number;
    unsigned node;
  };

  // Ask before placing the calling thread.
  static Topology of_this_thread();

  std::vector<Cpu> cpus;               // In order, and at least one.
  std::vector<unsigned> memory_nodes;  // In order. Empty if the kernel does not say.
};

enum class Numa : uint8_t {
  kAuto,        // Each thread stays on one node, with its memory.
  kInterleave,  // Memory is spread over all nodes.
  kOff,
};

// The CPUs of a list such as "0-3,8", in its order. Throws UsageError, also for one that is not in
// the topology.
std::vector<unsigned> read_cpu_list(std::string_view text, const Topology& topology);

class Placement {
 public:
  // Places nothing.
  Placement() = default;
  // Threads take the `cpus` in turn, one each. If there are none, kAuto deals them to the nodes.
  Placement(const std::vector<unsigned>& cpus, Numa numa, const Topology& topology);

  // Empty for any.
  std::vector<unsigned> cpus_of(unsigned thread) const { return assignment_of(thread).cpus; }
  // Where the thread's memory belongs: on the node that it runs on, or spread over several. Empty
  // for anywhere.
  std::vector<unsigned> nodes_of(unsigned thread) const { return assignment_of(thread).nodes; }
  // Confines the calling thread to `cpus_of(thread)`. False if the kernel refuses.
  bool place(unsigned thread) const;

 private:
  struct Assignment {
    std::vector<unsigned> cpus{};
    std::vector<unsigned> nodes{};
  };

  const Assignment& assignment_of(unsigned thread) const {
    return assignments_[thread % assignments_.size()];
  }

  std::vector<Assignment> assignments_{Assignment{}};
};

// Takes the page faults of a mapped memory file, and moves its pages to `nodes` as far as they have
// room. `memory` starts on a page. Other threads may be using it, so this goes in short steps.
void bring_in(std::span<std::byte> memory, const std::vector<unsigned>& nodes,
              const std::stop_token& stop = {});

}  // namespace xseg
