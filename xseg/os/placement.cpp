#include "xseg/os/placement.hpp"

#include <numa.h>
#include <numaif.h>
#include <sched.h>

#include <algorithm>
#include <array>
#include <numeric>
#include <set>
#include <thread>

#include <fmt/format.h>

#include "xseg/command_line.hpp"
#include "xseg/os/mapping.hpp"
#include "xseg/os/text_file.hpp"

namespace xseg {
namespace {

// One huge page.
constexpr size_t kStripeBytes = size_t{2} << 20;

// A set of CPUs or nodes as the kernel takes it, with room for as many as Linux can have.
class Mask {
 public:
  static constexpr unsigned kBits = 8192;

  explicit Mask(const std::vector<unsigned>& numbers = {}) {
    for (const unsigned number : numbers) words_.at(number / 64) |= 1UL << number % 64;
  }

  unsigned long* words() { return words_.data(); }
  cpu_set_t* cpu_set() { return reinterpret_cast<cpu_set_t*>(words_.data()); }
  std::vector<unsigned> numbers() const {
    std::vector<unsigned> numbers;
    for (unsigned number = 0; number < kBits; ++number) {
      if ((words_[number / 64] >> number % 64 & 1) != 0) numbers.push_back(number);
    }
    return numbers;
  }

 private:
  static_assert(sizeof(unsigned long) == 8);
  std::array<unsigned long, kBits / 64> words_{};
};

std::string cpu_list_text(const std::vector<Topology::Cpu>& cpus) {
  std::string text;
  for (size_t first = 0, last = 0; first < cpus.size(); first = ++last) {
    while (last + 1 < cpus.size() && cpus[last + 1].number == cpus[last].number + 1) ++last;
    text += fmt::format("{}{}", first == 0 ? "" : ",", cpus[first].number);
    if (last != first) text += fmt::format("-{}", cpus[last].number);
  }
  return text;
}

void set_policy(std::span<std::byte> memory, int mode, const std::vector<unsigned>& nodes,
                unsigned flags) {
  ::mbind(memory.data(), memory.size(), mode, Mask(nodes).words(), Mask::kBits, flags);
}

}  // namespace

Topology Topology::of_this_thread() {
  Topology topology;
  // Some releases of numa_available() report success when the call is forbidden, so ask the kernel.
  Mask nodes;
  if (::get_mempolicy(nullptr, nodes.words(), Mask::kBits, nullptr, MPOL_F_MEMS_ALLOWED) == 0) {
    topology.memory_nodes = nodes.numbers();
  }
  Mask mask;
  std::vector<unsigned> cpus;
  if (::sched_getaffinity(0, sizeof mask, mask.cpu_set()) == 0) cpus = mask.numbers();
  if (cpus.empty()) {
    cpus.resize(std::max(std::thread::hardware_concurrency(), 1U));
    std::iota(cpus.begin(), cpus.end(), 0);
  }
  for (const unsigned cpu : cpus) {
    const bool has_choice = topology.memory_nodes.size() > 1;
    const int node = has_choice ? ::numa_node_of_cpu(static_cast<int>(cpu)) : 0;
    if (node < 0) topology.memory_nodes.clear();  // There is no /sys.
    topology.cpus.push_back({cpu, static_cast<unsigned>(std::max(node, 0))});
  }
  return topology;
}

std::vector<unsigned> read_cpu_list(std::string_view text, const Topology& topology) {
  std::vector<unsigned> cpus;
  for (const std::string_view range : split_at_commas(text)) {
    const size_t dash = range.find('-');
    const auto first = parse_decimal(range.substr(0, dash));
    const auto last = dash == range.npos ? first : parse_decimal(range.substr(dash + 1));
    if (!first || !last || *first > *last || *last > UINT32_MAX) {
      throw UsageError("--cpus takes numbers and rising ranges, such as 0-3,8, not {}",
                       quoted(text));
    }
    for (auto cpu = static_cast<unsigned>(*first); cpu <= *last; ++cpu) {
      if (std::ranges::count(topology.cpus, cpu, &Topology::Cpu::number) == 0) {
        throw UsageError("--cpus names CPU {}, which this process may not use. Choose from {}.",
                         cpu, cpu_list_text(topology.cpus));
      }
      if (std::ranges::count(cpus, cpu) != 0) {
        throw UsageError("--cpus names CPU {} twice. Name it once.", cpu);
      }
      cpus.push_back(cpu);
    }
  }
  return cpus;
}

Placement::Placement(const std::vector<unsigned>& cpus, Numa numa, const Topology& topology) {
  const std::vector<unsigned>& nodes = topology.memory_nodes;
  if (nodes.size() < 2) numa = Numa::kOff;
  assignments_.clear();
  for (const unsigned cpu : cpus) {
    const unsigned node = std::ranges::find(topology.cpus, cpu, &Topology::Cpu::number)->node;
    assignments_.push_back({.cpus = {cpu}});
    if (numa == Numa::kAuto && std::ranges::count(nodes, node) != 0)
      assignments_.back().nodes = {node};
  }
  if (numa == Numa::kAuto && cpus.empty()) {
    for (const unsigned node : nodes) {
      Assignment assignment{.nodes = {node}};
      for (const Topology::Cpu& cpu : topology.cpus) {
        if (cpu.node == node) assignment.cpus.push_back(cpu.number);
      }
      if (!assignment.cpus.empty()) assignments_.push_back(assignment);
    }
  }
  if (assignments_.empty()) assignments_.emplace_back();
  if (numa == Numa::kInterleave) {
    for (Assignment& assignment : assignments_) assignment.nodes = nodes;
  }
}

std::vector<unsigned> Placement::nodes_for(unsigned threads) const {
  std::set<unsigned> all;
  for (unsigned thread = 0; thread < threads; ++thread)
    all.insert(assignment_of(thread).nodes.begin(), assignment_of(thread).nodes.end());
  return {all.begin(), all.end()};
}

bool Placement::place(unsigned thread) const {
  const std::vector<unsigned>& cpus = assignment_of(thread).cpus;
  return cpus.empty() || ::sched_setaffinity(0, sizeof(Mask), Mask(cpus).cpu_set()) == 0;
}

void prefault_on_nodes(std::span<std::byte> memory, const std::vector<unsigned>& nodes,
                       const std::stop_token& stop, size_t offset) {
  for (size_t turn = offset / kStripeBytes; !memory.empty() && !stop.stop_requested(); ++turn) {
    const std::span<std::byte> stripe = memory.first(std::min(memory.size(), kStripeBytes));
    memory = memory.subspan(stripe.size());
    prefault(stripe);  // The kernel moves only pages that this process has mapped.
    if (nodes.empty()) continue;
    // MPOL_INTERLEAVE alone moves no page that is already on one of its nodes, so each stripe is
    // moved first. The policy is then set to interleave, or else every stripe would be a separate
    // mapping, and count against the process's limit.
    set_policy(stripe, MPOL_PREFERRED, {nodes[turn % nodes.size()]}, MPOL_MF_MOVE);
    if (nodes.size() > 1) set_policy(stripe, MPOL_INTERLEAVE, nodes, 0);
  }
}

}  // namespace xseg
