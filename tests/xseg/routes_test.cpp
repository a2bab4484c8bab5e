#include "xseg/routes.hpp"

#include <gmock/gmock.h>

#include "tests/xseg/test_pipeline.hpp"
#include "xseg/admin/rewire.hpp"
#include "xseg/admin/route_log.hpp"
#include "xseg/admin/route_rules.hpp"
#include "xseg/tables.hpp"

namespace xseg {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;

class Proposals : public testing::Test {
 protected:
  Proposals() {
    pipeline.start({"middle", "store"});
    pipeline.run_until_idle();
  }

  PortId port(const char* name) { return port_named(control, name); }
  PortId next_of(const char* name) { return Routes(control)[port(name)].next; }

  // As a tool that then dies.
  Epoch propose_next(const char* next, std::chrono::nanoseconds time) {
    const Routes before(control);
    Routes after = before;
    after[port("source")].next = port(next);
    after.log_change(RouteChange::Kind::kSetNext, port("source"));
    mark_affected_ports(control, before, after);
    return propose(TableLock(pipeline.segment), after, pipeline.segment.now_ns() + time.count());
  }

  TestPipeline pipeline{{"source", "store"}};
  Control& control = pipeline.segment.control();
};

TEST_F(Proposals, CommitOnceTheUpstreamHasDrainedAndNewRequestsWaitForThat) {
  pipeline.submit(true);
  pipeline.round("source");
  const Epoch proposal = propose_next("middle", 1h);
  pipeline.round("source");
  pipeline.submit(true);
  for (int i = 0; i < 3; ++i) pipeline.round("source");
  EXPECT_FALSE(try_to_conclude(pipeline.segment, proposal));
  pipeline.round("store");
  EXPECT_THAT(pipeline.writes_run(), ElementsAre(0));

  pipeline.run_until_idle();
  EXPECT_EQ(has_committed(control.routes, proposal), true);
  EXPECT_EQ(Totals(control, port("middle"))[TransportCounter::kRequests], 1);
  EXPECT_THAT(pipeline.writes_run(), ElementsAre(0, 1));
  pipeline.expect_idle();
}

TEST_F(Proposals, AreLoggedOnlyIfTheyCommit) {
  pipeline.submit(true);
  pipeline.round("source");
  ASSERT_TRUE(try_to_conclude(pipeline.segment, propose_next("middle", 0s)));
  EXPECT_TRUE(changes_since(control.routes, 0).empty());

  propose_next("middle", 1h);
  EXPECT_TRUE(changes_since(control.routes, 0).empty());
  pipeline.run_until_idle();
  const std::vector<RouteChange> changes = changes_since(control.routes, 0);
  ASSERT_EQ(changes.size(), 1);
  EXPECT_EQ(text_of(changes[0]), "source was routed to middle");
  EXPECT_TRUE(changes_since(control.routes, changes[0].number).empty());
}

TEST_F(Proposals, TheLogKeepsTheLatestAndCountsAll) {
  constexpr uint64_t kChanges = 3 * limits::kRouteChanges;
  for (uint64_t count = 0; count < kChanges; ++count) {
    force_routes(TableLock(pipeline.segment), [&](Routes& routes) {
      routes.log_change(RouteChange::Kind::kPlug, port("middle"));
    });
  }
  const std::vector<RouteChange> changes = changes_since(control.routes, 0);
  ASSERT_EQ(changes.size(), limits::kRouteChanges - 1);
  for (size_t i = 0; i < changes.size(); ++i)
    EXPECT_EQ(changes[i].number, kChanges - changes.size() + 1 + i);
  EXPECT_THAT(count_changes(control.routes), ElementsAre(kChanges, 0, 0, 0));
}

TEST_F(Proposals, AreAbandonedByThePeersOnceTheirTimeIsUp) {
  pipeline.submit(true);
  pipeline.round("source");
  const Epoch proposal = propose_next("middle", 0s);
  pipeline.round("source");
  EXPECT_EQ(has_committed(control.routes, proposal), false);
  EXPECT_EQ(next_of("source"), port("store"));
  pipeline.run_until_idle();
  pipeline.expect_idle();
}

TEST_F(Proposals, DoNotWaitForAParkedThread) {
  Endpoint& source = pipeline.node("source").threads.front();
  source.park();
  set_next(pipeline.segment, "source", "middle", 1min);
  source.unpark();
  EXPECT_EQ(source.next(), pipeline.node("middle").binding.id());
}

TEST_F(Proposals, AStoreThatWasRoutedAroundIsToldToForget) {
  pipeline.start({"store2"});
  pipeline.node("source").threads.front().park();
  const auto bypasses = [&] { return Routes(control)[port("store")].bypasses; };
  set_next(pipeline.segment, "source", "middle", 1min);
  EXPECT_EQ(bypasses(), 0);
  set_next(pipeline.segment, "source", "store2", 1min);
  EXPECT_EQ(bypasses(), 1);

  // While another originator uses it, that waits until the first comes back.
  const Binding other(pipeline.segment, {"other", "store2"}, originator());
  set_next(pipeline.segment, "source", "store", 1min);
  EXPECT_EQ(Routes(control)[port("store2")].bypasses, 0);
  set_next(pipeline.segment, "source", "store2", 1min);
  EXPECT_EQ(Routes(control)[port("store2")].bypasses, 1);
}

TEST_F(Proposals, ThatLeadOffTheHostGoAroundThatPortsNextAndOutliveIt) {
  pipeline.node("source").threads.front().park();
  std::optional<Binding> bridge(std::in_place, pipeline.segment, PortSettings{"bridge", "store"},
                                PortDescription{.traits = kLeavesHost, .largest_value = 1000});
  set_next(pipeline.segment, "source", "bridge", 1min);
  EXPECT_THAT(Routes(control).downstream_of(port("source")), ElementsAre(port("bridge")));
  EXPECT_THAT(Routes(control).downstream_of(port("bridge")), ElementsAre(port("store")));
  set_next(pipeline.segment, "source", "store", 1min);
  EXPECT_EQ(Routes(control)[port("store")].bypasses, 1);

  set_next(pipeline.segment, "source", "bridge", 1min);
  bridge.reset();
  EXPECT_EQ(next_of("source"), port("bridge"));
}

TEST_F(Proposals, ThatMakeNoSenseAreRefusedAndChangeNothing) {
  const Segment& segment = pipeline.segment;
  const Binding loose(segment, {"loose"}, {.traits = kNeedsNext});
  pipeline.start({"store2"});
  const Epoch before = control.routes.epoch;
  expect_error([&] { set_next(segment, "middle", "middle", 1s); }, "cycle");
  expect_error([&] { set_next(segment, "store", "source", 1s); }, "cycle");
  expect_error([&] { set_next(segment, "source", "absent", 1s); }, "no port \"absent\"");
  expect_error([&] { set_next(segment, "source", "loose", 1s); }, "only passes them on");
  expect_error([&] { plug(segment, "store2", "source", 1s); }, "can have no next port");
  expect_error([&] { plug(segment, "store", "middle", 1s); }, "already plugged");
  expect_error([&] { unplug(segment, "store", 1s); }, "the last peer");
  expect_error([&] { unplug(segment, "middle", 1s); }, "not plugged in");
  EXPECT_EQ(control.routes.epoch.load(), before);
}

}  // namespace
}  // namespace xseg
