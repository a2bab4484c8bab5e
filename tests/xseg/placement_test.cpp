#include "xseg/os/placement.hpp"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <numaif.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <thread>

#include <gmock/gmock.h>

#include "tests/xtypes/pages.hpp"
#include "xseg/command_line.hpp"

namespace xseg {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::ThrowsMessage;

// Node 1 has no CPU that may be used, and node 3 no memory.
Topology four_nodes() { return {{{0, 0}, {1, 2}, {2, 0}, {3, 2}, {8, 3}}, {0, 1, 2}}; }

// Makes these system calls fail in the calling thread, as a container's filter does.
bool forbid(const std::vector<unsigned>& calls) {
  std::vector<sock_filter> rules{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr))};
  for (const unsigned call : calls) {
    rules.push_back(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1));
    rules.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM));
  }
  rules.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW));
  const sock_fprog program{static_cast<uint16_t>(rules.size()), rules.data()};
  return ::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}

int policy_at(std::byte& place) {
  int mode = -1;
  ::get_mempolicy(&mode, nullptr, 0, &place, MPOL_F_ADDR);
  return mode;
}

TEST(CpuList, KeepsItsOrder) {
  EXPECT_THAT(read_cpu_list("8,1-3,0-0", four_nodes()), ElementsAre(8, 1, 2, 3, 0));
}

TEST(CpuList, SaysWhatIsWrongWithIt) {
  const auto expect_refusal = [](std::string_view text, const std::string& reason) {
    EXPECT_THAT([&] { read_cpu_list(text, four_nodes()); },
                ThrowsMessage<UsageError>(HasSubstr(reason)))
        << text;
  };
  for (const auto* text : {"", ",", "0,", "-1", "1-", "3-1", "0-1-2", "a", "0 ", "99999999999"}) {
    expect_refusal(text, "such as 0-3,8");
  }
  expect_refusal("0-4294967295", "CPU 4, which this process may not use. Choose from 0-3,8.");
  expect_refusal("0-2,1", "CPU 1 twice");
}

TEST(Placement, AssignsThreadsToTheNodesThatHaveCpusAndMemory) {
  const Placement placement({}, Numa::kAuto, four_nodes());
  for (const unsigned thread : {0U, 2U}) {
    EXPECT_THAT(placement.cpus_of(thread), ElementsAre(0, 2));
    EXPECT_THAT(placement.cpus_of(thread + 1), ElementsAre(1, 3));
  }
  EXPECT_THAT(placement.nodes_for(1), ElementsAre(0));
  EXPECT_THAT(placement.nodes_for(3), ElementsAre(0, 2));
}

TEST(Placement, LetsMemoryFollowTheGivenCpus) {
  const Placement placement({3, 8}, Numa::kAuto, four_nodes());
  EXPECT_THAT(placement.cpus_of(2), ElementsAre(3));
  EXPECT_THAT(placement.cpus_of(1), ElementsAre(8));
  EXPECT_THAT(placement.nodes_for(2), ElementsAre(2));
}

TEST(Placement, InterleavesOrLeavesMemoryAloneWhenAsked) {
  EXPECT_THAT(Placement({}, Numa::kInterleave, four_nodes()).cpus_of(1), IsEmpty());
  EXPECT_THAT(Placement({}, Numa::kInterleave, four_nodes()).nodes_for(1), ElementsAre(0, 1, 2));
  EXPECT_THAT(Placement({3}, Numa::kOff, four_nodes()).cpus_of(1), ElementsAre(3));
  EXPECT_THAT(Placement({3}, Numa::kOff, four_nodes()).nodes_for(1), IsEmpty());
}

TEST(Placement, DoesNothingOnOneNode) {
  for (const Numa numa : {Numa::kAuto, Numa::kInterleave}) {
    const Placement placement({}, numa, {{{0, 0}, {1, 0}}, {0}});
    EXPECT_THAT(placement.cpus_of(0), IsEmpty());
    EXPECT_THAT(placement.nodes_for(1), IsEmpty());
  }
}

TEST(Placement, ConfinesTheCallingThread) {
  const Topology topology = Topology::of_this_thread();
  const unsigned cpu = topology.cpus.back().number;
  std::thread([&] {
    EXPECT_TRUE(Placement({cpu}, Numa::kAuto, topology).place(0));
    EXPECT_THAT(Topology::of_this_thread().cpus,
                ElementsAre(testing::Field(&Topology::Cpu::number, cpu)));
  }).join();
  EXPECT_EQ(Topology::of_this_thread().cpus.size(), topology.cpus.size());
}

TEST(Placement, BindsMemoryAndKeepsItsContents) {
  const std::vector<unsigned> nodes = Topology::of_this_thread().memory_nodes;
  if (nodes.empty()) GTEST_SKIP() << "this machine offers no NUMA calls";
  const xtypes::Pages memory(size_t{5} << 20);
  memory.back() = std::byte{7};
  prefault_on_nodes(memory, {});
  EXPECT_EQ(policy_at(memory.back()), MPOL_DEFAULT);
  prefault_on_nodes(memory, {nodes.front()});
  EXPECT_EQ(policy_at(memory.back()), MPOL_PREFERRED);
  prefault_on_nodes(memory, {nodes.front(), nodes.back()});
  EXPECT_EQ(policy_at(memory.back()), MPOL_INTERLEAVE);
  EXPECT_EQ(memory.back(), std::byte{7});
}

TEST(Placement, GoesOnWhereTheCallsAreForbidden) {
  const xtypes::Pages memory(size_t{1} << 20);
  std::thread([&] {
    if (!forbid({SYS_get_mempolicy, SYS_mbind, SYS_sched_getaffinity, SYS_sched_setaffinity})) {
      GTEST_SKIP() << "this machine has no seccomp";
    }
    const Topology topology = Topology::of_this_thread();
    EXPECT_THAT(topology.memory_nodes, IsEmpty());
    EXPECT_TRUE(Placement({}, Numa::kAuto, topology).place(0));
    EXPECT_FALSE(Placement(read_cpu_list("0", topology), Numa::kAuto, topology).place(0));
    prefault_on_nodes(memory, {0});
  }).join();
  EXPECT_NE(policy_at(memory.front()), MPOL_PREFERRED);
}

}  // namespace
}  // namespace xseg
