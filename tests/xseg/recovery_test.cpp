// What becomes of requests when a run dies.

#include <gmock/gmock.h>
#include <rapidcheck/gtest.h>

#include "tests/draws.hpp"
#include "tests/store_steps.hpp"
#include "tests/xseg/test_pipeline.hpp"
#include "xseg/admin/repair.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/admin/verify.hpp"

namespace xseg {
namespace {

using namespace std::chrono_literals;
using enum Status;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Pair;

// Takes what has come, as a peer would just before it dies.
size_t take_and_drop(TestPipeline& pipeline, const std::string& port) {
  std::vector<Request> requests;
  pipeline.node(port).threads.front().accept(requests);
  return requests.size();
}

TEST(Recovery, WhatWasNotTakenMovesOnAndWhatWasTakenIsRepeatedOnlyIfThatIsSafe) {
  TestPipeline pipeline({"source", "store"});
  for (const bool is_taken : {true, false}) {
    pipeline.submit(true);
    pipeline.submit(false);
    pipeline.round("source");
    if (is_taken) take_and_drop(pipeline, "store");
  }
  pipeline.kill("store");
  pipeline.run_until_idle();
  EXPECT_THAT(pipeline.replies(), ElementsAre(Pair(0, kOutcomeUnknown)));
  pipeline.start({"store"});
  pipeline.run_until_idle();
  EXPECT_THAT(pipeline.replies(),
              ElementsAre(Pair(0, kOutcomeUnknown), Pair(1, kOk), Pair(2, kOk), Pair(3, kOk)));
  EXPECT_THAT(pipeline.writes_run(), ElementsAre(2));
  pipeline.expect_idle();
}

TEST(Recovery, ARequestThatWasHeldAtTwoCrashesFails) {
  TestPipeline pipeline({"source", "store"});
  pipeline.submit(false);
  for (int crash = 0; crash < 2; ++crash) {
    EXPECT_THAT(pipeline.replies(), IsEmpty());
    pipeline.round("source");
    ASSERT_EQ(take_and_drop(pipeline, "store") + take_and_drop(pipeline, "store"), 1);
    pipeline.kill("store");
    pipeline.start({"store"});
  }
  pipeline.run_until_idle();
  EXPECT_THAT(pipeline.replies(), ElementsAre(Pair(0, kOutcomeUnknown)));
}

TEST(Recovery, WhatADeadRunHadForwardedFinishesFirst) {
  TestPipeline pipeline({"source", "middle", "store"});
  pipeline.submit(true);
  pipeline.round("source");
  pipeline.round("middle");
  pipeline.submit(true);
  pipeline.round("source");
  pipeline.kill("middle");
  for (int i = 0; i < 5; ++i) pipeline.round("source");  // The store is stalled.
  EXPECT_THAT(pipeline.replies(), IsEmpty());
  pipeline.run_until_idle();
  EXPECT_THAT(pipeline.replies(), ElementsAre(Pair(0, kOk), Pair(1, kOk)));
  EXPECT_THAT(pipeline.writes_run(), ElementsAre(0, 1));
  EXPECT_EQ(report_ports(pipeline.segment).size(), 2);
  pipeline.expect_idle();
}

TEST(Recovery, AReplyIsDiscardedIfThePeerThatHadToValidateItHasDied) {
  TestPipeline pipeline({"source", "middle", "store"});
  for (const bool writes : {true, true, false}) pipeline.submit(writes);
  pipeline.round("source");
  Endpoint& middle = pipeline.node("middle").threads.front();
  std::vector<Request> requests;
  middle.accept(requests);
  ASSERT_EQ(requests.size(), 3);
  for (size_t number = 0; number < requests.size(); ++number) {
    if (number != 0) requests[number].reserve_judgement();
    middle.forward(std::move(requests[number]));
  }
  middle.flush();
  pipeline.kill("middle");
  pipeline.run_until_idle();
  EXPECT_THAT(pipeline.replies(),
              ElementsAre(Pair(0, kOk), Pair(1, kOutcomeUnknown), Pair(2, kOk)));
  EXPECT_THAT(pipeline.writes_run(), ElementsAre(0, 1));
  pipeline.expect_idle();
}

TEST(Recovery, TwoPeersOnARouteCanBothReserveJudgement) {
  for (const std::string victim : {"first", "second", ""}) {
    TestPipeline pipeline({"source", "first", "second", "store"});
    pipeline.submit(true);
    pipeline.round("source");
    for (const char* const port : {"first", "second"}) {
      Endpoint& validator = pipeline.node(port).threads.front();
      std::vector<Request> requests;
      validator.accept(requests);
      requests.at(0).reserve_judgement();
      validator.forward(std::move(requests.at(0)));
      validator.flush();
    }
    if (!victim.empty()) pipeline.kill(victim);
    pipeline.run_until_idle();
    EXPECT_THAT(pipeline.replies(), ElementsAre(Pair(0, victim.empty() ? kOk : kOutcomeUnknown)))
        << victim;
    EXPECT_THAT(pipeline.writes_run(), ElementsAre(0));
  }
}

TEST(Recovery, APoolOutlivesItsOriginatorForAsLongAsALivePeerHoldsASlot) {
  TestPipeline pipeline({"source", "store"});
  pipeline.submit(true);
  pipeline.round("source");
  Endpoint& store = pipeline.node("store").threads.front();
  std::vector<Request> held;
  store.accept(held);
  pipeline.kill("source");
  pipeline.run_until_idle();
  EXPECT_TRUE(held.at(0).command().value.starts_with("0vvv"));
  store.respond(std::move(held.at(0)), {kOk});
  pipeline.run_until_idle();
  pipeline.expect_idle();
  EXPECT_EQ(report_ports(pipeline.segment).size(), 1);
}

TEST(Recovery, ASuccessorNeverOvertakesWhatItsPredecessorSent) {
  TestPipeline pipeline({"source", "store"});
  pipeline.submit(true);
  pipeline.round("source");
  pipeline.kill("source");
  pipeline.start({"source", "store"});
  EXPECT_EQ(pipeline.node("source").threads.front().next(), RunId::kNone);
  pipeline.submit(true);
  pipeline.run_until_idle();
  EXPECT_THAT(pipeline.writes_run(), ElementsAre(0, 1));
}

TEST(Recovery, CountsAndRecordsLastThroughAnyNumberOfRuns) {
  TestPipeline pipeline({"source", "store"});
  constexpr size_t kRuns = limits::kRuns + 10;
  for (size_t run = 0; run < kRuns; ++run) {
    pipeline.submit(true);
    pipeline.run_until_idle();
    pipeline.kill("store");
    pipeline.start({"store"});
  }
  pipeline.run_until_idle();
  const PortReport store = report_ports(pipeline.segment).back();
  EXPECT_EQ(store.totals[TransportCounter::kRequests], kRuns);
  EXPECT_EQ(store.restarts, kRuns);
  pipeline.expect_idle();
}

TEST(Timeout, AnswersOnceAndWhatWasNotTakenByThenNeverRuns) {
  TestPipeline pipeline({"source", "store"}, 1s);
  pipeline.submit(true);
  pipeline.round("source");
  pipeline.now_ns += 900ms / 1ns;
  pipeline.submit(true);
  for (int i = 0; i < 3; ++i) pipeline.round("source");
  EXPECT_THAT(pipeline.replies(), IsEmpty());
  pipeline.now_ns += 200ms / 1ns;
  for (int i = 0; i < 3; ++i) pipeline.round("source");
  EXPECT_THAT(pipeline.replies(), ElementsAre(Pair(0, kTimedOut)));
  pipeline.run_until_idle();
  EXPECT_THAT(pipeline.writes_run(), ElementsAre(1));
  pipeline.expect_idle();
}

TEST(Timeout, APoolFullOfTimedOutRequestsFailsNewOnesAtOnce) {
  TestPipeline pipeline({"source", "store"}, 1s);
  for (size_t i = 0; i < limits::kPoolSlots; ++i) pipeline.submit(true);
  pipeline.now_ns += 2s / 1ns;
  for (int i = 0; i < 2; ++i) pipeline.round("source");
  const uint32_t last = pipeline.submit(true);
  pipeline.round("source");
  EXPECT_EQ(pipeline.replies().at(last), kTimedOut);
  pipeline.run_until_idle();
  EXPECT_THAT(pipeline.writes_run(), IsEmpty());
  pipeline.expect_idle();
}

TEST(Verify, FindsASlotThatNobodyKnowsOfAndAPoolThatHasLostCount) {
  TestPipeline pipeline({"source", "store"});
  Binding& source = pipeline.node("source").binding;
  const WorkerId store = pipeline.node("store").threads.front().id();
  source.transport().at<Slot>(source.record().pools)->state.store({0, store, Phase::kQueued});
  pipeline.segment.announce();
  pipeline.run_until_idle();
  for (const char* port : {"source", "store"}) pipeline.node(port).threads.front().park();
  EXPECT_THAT(verify(pipeline.segment).faults,
              ElementsAre(HasSubstr("given to \"store\", which knows nothing of it"),
                          HasSubstr("the pool of \"source\" has lost track of 1")));
}

RC_GTEST_PROP(Recovery, KeepsOrderWhicheverPeersDieOrStall, (uint64_t seed)) {
  Draws draws(seed);
  const std::vector<std::string> ports{"source", "first", "second", "store"};
  TestPipeline pipeline({});
  const auto start = [&](size_t i) {
    pipeline.start({ports[i], i == 3 ? "" : ports[i + 1], i == 0 ? 1U : 2U, i != 3});
  };
  for (size_t i = ports.size(); i-- > 0;) start(i);
  for (int step = 0; step < 400; ++step) {
    const size_t i = draws.below(ports.size());
    if (!pipeline.has(ports[i])) {
      if (draws.one_in(3)) start(i);
    } else if (i != 0 && draws.one_in(25)) {
      if (draws.one_in(2)) take_and_drop(pipeline, ports[i]);
      pipeline.kill(ports[i]);
    } else {
      if (i == 0) pipeline.submit(draws.one_in(2));
      pipeline.round(ports[i], i == 0 ? 0 : static_cast<unsigned>(draws.below(2)));
    }
  }
  for (size_t i = 1; i < ports.size(); ++i) {
    if (!pipeline.has(ports[i])) start(i);
  }
  pipeline.run_until_idle();
  pipeline.expect_idle();
  RC_ASSERT(!testing::Test::HasFailure());
}

// Kills a run after each of its stores to the segment in turn, and lets the others recover.
class KilledAtEachStore : public testing::Test {
 protected:
  using Step = std::function<void(TestPipeline&)>;

  void SetUp() override {
    if (!kCanStepStores) GTEST_SKIP() << "stepping is written for x86-64 only";
  }

  // Leaves a read and a write at each stage of the way there and back.
  static void fill(TestPipeline& pipeline) {
    for (const std::vector<const char*>& rounds :
         {std::vector{"source", "middle", "store"}, {"source", "middle"}, {"source"}}) {
      pipeline.submit(true);
      pipeline.submit(false);
      for (const char* port : rounds) {
        // The first replies stay on their way to the middle.
        if (rounds.size() == 2 && port == rounds.back()) {
          forward_only(pipeline.node(port).threads.front());
        } else {
          pipeline.round(port);
        }
      }
    }
  }

  static void check(const std::string& victim, const Step& prepare, const Step& act) {
    constexpr size_t kStride = kIsSanitized ? 13 : 1;
    size_t stores = 1;
    for (bool was_killed = true; was_killed && !HasFailure(); stores += kStride) {
      SCOPED_TRACE(testing::Message() << "after store " << stores);
      TestPipeline pipeline({"source", "middle", "store"});
      fill(pipeline);
      prepare(pipeline);
      was_killed = pipeline.kill_after_stores(victim, stores, [&] { act(pipeline); });
      if (!pipeline.has("store")) pipeline.start({"store"});
      pipeline.run_until_idle();
      pipeline.expect_idle();
      for (const auto& [number, status] : pipeline.replies()) {
        EXPECT_TRUE(status == kOk || (number % 2 == 0 && status == kOutcomeUnknown)) << number;
      }
      EXPECT_GE(report_ports(pipeline.segment).back().totals[TransportCounter::kRequests], 2);
    }
    EXPECT_GT(stores, 20);
  }

 private:
  static void forward_only(Endpoint& middle) {
    std::vector<Request> requests;
    middle.accept(requests);
    for (Request& request : requests) middle.forward(std::move(request));
    middle.flush();
  }
};

void nothing(TestPipeline& /*pipeline*/) {}

TEST_F(KilledAtEachStore, AForwarder) {
  check("middle", nothing, [](TestPipeline& pipeline) { pipeline.round("middle"); });
}

TEST_F(KilledAtEachStore, AStore) {
  check("store", nothing, [](TestPipeline& pipeline) { pipeline.round("store"); });
}

TEST_F(KilledAtEachStore, AnOriginator) {
  check("source", nothing, [](TestPipeline& pipeline) {
    pipeline.submit(true);
    pipeline.round("source");
  });
}

TEST_F(KilledAtEachStore, AForwarderThatRecoversAndRepairsAfterTheStore) {
  check(
      "middle",
      [](TestPipeline& pipeline) {
        pipeline.kill("store");
        pipeline.start({"store"});
      },
      [](TestPipeline& pipeline) { pipeline.round("middle"); });
}

TEST_F(KilledAtEachStore, AnOriginatorThatRecoversAndRepairsAfterTheForwarder) {
  check(
      "source",
      [](TestPipeline& pipeline) {
        pipeline.kill("middle");
        for (int i = 0; i < 2; ++i) pipeline.round("store");
      },
      [](TestPipeline& pipeline) { pipeline.round("source"); });
}

}  // namespace
}  // namespace xseg
