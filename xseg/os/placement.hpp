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

  // Returns what the calling thread may use. Call it before Placement::place confines the thread.
  static Topology of_this_thread();

  std::vector<Cpu> cpus;               // In order, and at least one.
  std::vector<unsigned> memory_nodes;  // In order. Empty if the kernel does not say.
};

enum class Numa : uint8_t {
  kAuto,        // Each thread stays on one node, and memory is spread over the threads' nodes.
  kInterleave,  // Memory is spread over all nodes.
  kOff,
};

// Parses a list such as "0-3,8", and keeps its order. Throws UsageError if the list is malformed,
// or names a CPU that is not in the topology.
std::vector<unsigned> read_cpu_list(std::string_view text, const Topology& topology);

// Assigns CPUs and NUMA nodes to each of a peer's threads.
class Placement {
 public:
  // Leaves all placement to the kernel.
  Placement() = default;
  // Assigns the `cpus` to the threads round-robin, one each. If `cpus` is empty, kAuto assigns
  // whole nodes in the same way.
  Placement(const std::vector<unsigned>& cpus, Numa numa, const Topology& topology);

  // Returns the CPUs that a thread may run on. Empty means any.
  std::vector<unsigned> cpus_of(unsigned thread) const { return assignment_of(thread).cpus; }
  // Returns the nodes to spread memory over that this many threads share, in order. Empty means
  // any.
  std::vector<unsigned> nodes_for(unsigned threads) const;
  // Confines the calling thread to `cpus_of(thread)`. Returns false if the kernel refuses.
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

// Takes the page faults of a mapped memory file, and moves its pages to `nodes` as far as those
// have space. `memory` must start on a page. It works in short steps, because other threads may be
// using the memory. `offset` is that of `memory` in its file, and decides which node comes first.
void prefault_on_nodes(std::span<std::byte> memory, const std::vector<unsigned>& nodes,
                       const std::stop_token& stop = {}, size_t offset = 0);

}  // namespace xseg
