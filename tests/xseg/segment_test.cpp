#include <sys/stat.h>
#include <sys/wait.h>

#include <csignal>

#include <gmock/gmock.h>

#include "tests/xseg/test_segment.hpp"
#include "xseg/report.hpp"
#include "xseg/routes.hpp"

namespace xseg {
namespace {

template <typename Action>
void expect_error(Action action, const std::string& words) {
  EXPECT_THAT(action, testing::ThrowsMessage<Error>(testing::HasSubstr(words)));
}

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
  segment.control().stamp.version = 2;
  expect_error(open, "layout version 2");
  segment.control().stamp.version = Control::kVersion;
  ASSERT_EQ(::truncate(segment.directory().path("control").c_str(), 4096), 0);
  expect_error(open, "cut short");
  segment.control().stamp.magic = 0;
  expect_error(open, "never finished");
}

TEST(Segment, RefusesNamesThatCouldLeaveItsFolder) {
  for (const std::string& name : {std::string(), std::string("../etc"), std::string("a/b"),
                                  std::string(".."), std::string("a\nb"), std::string(101, 'n')}) {
    expect_error([&] { Segment::create(name, 0); }, "cannot name a segment");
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
  EXPECT_EQ(report_ports(segment).at(0).phase, RunPhase::kStarting);
  expect_error([&] { Binding(segment, {.name = "port"}, {}); }, "in use by process");

  ::kill(child, SIGKILL);
  ASSERT_EQ(::waitpid(child, nullptr, 0), child);
  EXPECT_EQ(report_ports(segment).at(0).phase, std::nullopt);
  expect_error([&] { Binding(segment, {.name = "up", .next = "port"}, {}); }, "no peer serves");
  const Binding successor(segment, {.name = "port"}, {.kind = "second"});
  EXPECT_EQ(report_ports(segment).at(0).kind, "second");
}

TEST(Binding, RefusesMorePortsThanASegmentHolds) {
  Segment segment = make_test_segment();
  for (size_t i = 0; i < limits::kPorts; ++i) {
    const Binding binding(segment, {.name = std::to_string(i)}, {});
  }
  expect_error([&] { Binding(segment, {.name = "more"}, {}); }, "at most 32 ports");
}

TEST(Routes, AChangeKeepsTheOthersAndACycleChangesNothing) {
  const Segment segment = make_test_segment();
  RouteTable& routes = segment.control().routes;
  set_next(routes, PortId{0}, PortId{1});
  set_next(routes, PortId{1}, PortId{2});
  expect_error([&] { set_next(routes, PortId{2}, PortId{0}); }, "back to its own port");
  EXPECT_EQ(routes.epoch, Epoch{2});
  EXPECT_EQ(next_of(routes, PortId{0}), PortId{1});
  EXPECT_EQ(next_of(routes, PortId{1}), PortId{2});
  EXPECT_EQ(next_of(routes, PortId{2}), PortId::kNone);
}

}  // namespace
}  // namespace xseg
