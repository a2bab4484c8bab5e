#include <sys/stat.h>
#include <sys/wait.h>

#include <csignal>
#include <deque>

#include <gmock/gmock.h>

#include "tests/xseg/test_segment.hpp"
#include "xseg/admin/report.hpp"

namespace xseg {
namespace {

TEST(Segment, EachHasItsOwnHashThatAllItsUsersShare) {
  const Segment one = make_test_segment();
  const Segment other = make_test_segment();
  EXPECT_NE(one.hash("key"), other.hash("key"));
  EXPECT_EQ(one.hash("key"), Segment::open(one.directory().name()).hash("key"));
}

TEST(Segment, FilesArePrivateAndHaveTheirPagesReserved) {
  Segment segment = make_test_segment();
  struct stat status {};
  ASSERT_EQ(::fstat(segment.provide_file("data", 5 << 20).get(), &status), 0);
  EXPECT_EQ(status.st_mode & 0777, 0600);
  EXPECT_GE(status.st_blocks * 512, 5 << 20);
  expect_error([&] { segment.provide_file("data", 6 << 20); }, "the size that it was made with");
}

TEST(Segment, NamesWhatIsWrongWithAFile) {
  const Segment segment = make_test_segment();
  const auto open = [&] { Segment::open(segment.directory().name()); };
  segment.control().stamp.version = 99;
  expect_error(open, "layout version 99");
  segment.control().stamp.version = Control::kVersion;
  ASSERT_EQ(::truncate(segment.directory().path("control").c_str(), 4096), 0);
  expect_error(open, "cut short");
  segment.control().stamp.magic = 0;
  expect_error(open, "never finished");
}

TEST(Segment, RefusesNamesThatCouldLeaveItsFolder) {
  for (const std::string& name : {std::string(), std::string("../etc"), std::string("a/b"),
                                  std::string(".."), std::string("a\nb"), std::string(101, 'n')}) {
    expect_error([&] { Directory::claim(name); }, "cannot name a segment");
  }
}

TEST(Binding, AStoppedPeerKeepsItsPortAndAKilledOneLosesIt) {
  Segment segment = make_test_segment();
  const pid_t child = ::fork();
  if (child == 0) {
    Segment own = Segment::open(segment.directory().name());
    const Binding binding(own, {.name = "port"}, {.kind = "first"});
    ::raise(SIGSTOP);
    ::_exit(0);
  }
  ASSERT_EQ(::waitpid(child, nullptr, WUNTRACED), child);
  EXPECT_EQ(report_ports(segment).at(0).state, PortState::kStalled);
  expect_error([&] { Binding(segment, {.name = "port"}, {}); }, "in use by process");

  ::kill(child, SIGKILL);
  ASSERT_EQ(::waitpid(child, nullptr, 0), child);
  EXPECT_EQ(report_ports(segment).at(0).state, PortState::kDead);
  expect_error([&] { Binding(segment, {.name = "up", .next = "port"}, {}); }, "there is no port");
  const Binding successor(segment, {.name = "port"}, {.kind = "second"});
  EXPECT_EQ(report_ports(segment).at(0).latest.kind.view(), "second");
}

TEST(Binding, RefusesMorePortsThanASegmentHolds) {
  Segment segment = make_test_segment();
  std::deque<Binding> bindings;
  for (size_t i = 0; i < limits::kPorts; ++i) {
    bindings.emplace_back(segment, PortSettings{}, PortDescription{.kind = "some"});
  }
  expect_error([&] { Binding(segment, {.name = "more"}, {}); }, "at most 128 ports");
  bindings.pop_front();
  const Binding in_its_place(segment, {.name = "more"}, {});
}

}  // namespace
}  // namespace xseg
