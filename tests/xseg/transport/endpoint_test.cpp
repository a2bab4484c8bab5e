#include "xseg/transport/endpoint.hpp"

#include <sys/stat.h>

#include <deque>

#include <gtest/gtest.h>

#include "tests/xseg/test_segment.hpp"

namespace xseg {
namespace {

std::vector<Request> accept(Endpoint& endpoint) {
  std::vector<Request> requests;
  endpoint.accept(requests);
  return requests;
}

std::vector<Request> receive(Endpoint& endpoint) {
  std::vector<Request> replies;
  endpoint.receive(replies);
  return replies;
}

// An originator and the peer that answers it, both driven by the test.
class Endpoints : public testing::Test {
 protected:
  bool submit(Endpoint& from, const Command& command, size_t room = 0, uint32_t tag = 0) {
    return from.submit({command, segment.hash(command.key), room, 0, tag});
  }
  void send(const Command& command, size_t room = 0) {
    ASSERT_TRUE(submit(source, command, room));
    source.flush();
  }
  Request answer(Request request, const Result& result) {
    store.respond(std::move(request), result);
    store.flush();
    return std::move(receive(source).at(0));
  }
  Slot& first_slot() const { return *source_run.transport().at<Slot>(source_run.record().pools); }

  Segment segment = make_test_segment();
  Binding store_run{segment, {.name = "store"}, by_key()};
  Endpoint store{store_run, 0};
  Binding source_run{segment, {.name = "source", .next = "store"}, originator()};
  Endpoint source{source_run, 0};
  std::vector<Request> none = accept(store);  // A round in which it finds its lanes.
};

TEST_F(Endpoints, CarryACommandAndItsResultInlineOrInABuffer) {
  for (const size_t size : {0U, 421U, 422U, 100'000U}) {
    const std::string value(size, 'v');
    send({Op::kCompareAndSwap, "key", value, 1, 2, 3, 4});
    Request request = std::move(accept(store).at(0));
    const Command got = request.command();
    EXPECT_EQ(std::tie(got.op, got.key, got.value, got.flags, got.expiry, got.cas, got.delta),
              std::tuple(Op::kCompareAndSwap, "key", value, 1, 2, 3, 4));

    const std::string other(size, 'w');
    Request reply = answer(std::move(request), {Status::kExists, other, 5, 6, 7});
    const Result back = reply.result();
    EXPECT_EQ(std::tie(back.status, back.value, back.flags, back.cas, back.number),
              std::tuple(Status::kExists, other, 5, 6, 7));
    source.release(std::move(reply));
    EXPECT_TRUE(source.is_drained() && store.is_drained());
  }
}

TEST_F(Endpoints, CarryAnOpAndAPayloadThatTheyDoNotKnow) {
  std::array<uint64_t, Payload::kMaxBytes / Payload::kWordBytes> fields{};
  fields.back() = 77;
  const Payload payload = Payload::of(fields);
  const Command command{.op = Op{200}, .key = "key", .value = "value"};
  ASSERT_TRUE(
      source.submit({.command = command, .payload = &payload, .traits = traits_of(Op::kSet)}));
  source.flush();
  Request request = std::move(accept(store).at(0));
  EXPECT_TRUE(request.op() == command.op && request.writes() && request.is_on_item());
  EXPECT_EQ(request.payload_as<decltype(fields)>(), fields);
  EXPECT_EQ(request.key(), "key");
  EXPECT_EQ(request.value(), "value");
  EXPECT_FALSE(request.command().is_supported());
  source.release(answer(std::move(request), {Status::kUnsupported}));
}

TEST_F(Endpoints, TheSlotAlwaysSaysWhoHasIt) {
  send({.op = Op::kGet, .key = "key"});
  EXPECT_EQ(first_slot().state.load(), (SlotState{0, store.id(), Phase::kQueued}));
  EXPECT_TRUE(first_slot().repeatable);
  Request request = std::move(accept(store).at(0));
  EXPECT_EQ(first_slot().state.load(), (SlotState{0, store.id(), Phase::kTaken}));
  EXPECT_FALSE(store.is_drained());
  store.respond(std::move(request), {.status = Status::kOk});
  EXPECT_EQ(first_slot().state.load(), (SlotState{0, source.id(), Phase::kAnswered}));
  store.flush();
  source.release(std::move(receive(source).at(0)));
  EXPECT_EQ(first_slot().state.load(), (SlotState{1, source.id(), Phase::kFree}));

  send({.op = Op::kGetAndTouch, .key = "key"});
  EXPECT_FALSE(first_slot().repeatable);
}

TEST_F(Endpoints, AReplyThatDoesNotFitSaysWhatItNeeds) {
  send({.op = Op::kGet, .key = "key"}, 1000);
  const std::string value(5000, 'v');
  const Request reply = answer(std::move(accept(store).at(0)), {Status::kOk, value});
  EXPECT_EQ(reply.result().status, Status::kNeedsRoom);
  EXPECT_EQ(reply.result().number, 5000);
  EXPECT_EQ(reply.result().value, "");
}

TEST_F(Endpoints, APoolThatRunsOutRecoversInFull) {
  for (const size_t room : {0U, 100'000U, 0U}) {
    size_t count = 0;
    while (submit(source, {.key = "key"}, room)) ++count;
    EXPECT_EQ(count, room == 0 ? limits::kPoolSlots : 6);
    while (!source.is_drained()) {
      source.flush();
      for (Request& request : accept(store)) store.respond(std::move(request), {Status::kOk});
      store.flush();
      for (Request& reply : receive(source)) source.release(std::move(reply));
    }
  }
}

TEST_F(Endpoints, RequestsThatAreHeldLeaveRoomForOthers) {
  while (submit(source, {.key = "large"}, 100'000)) continue;
  for (int i = 0; i < 1500; ++i) ASSERT_TRUE(submit(source, {.key = "small"}, 2000));
  std::vector<Request> held;
  for (int round = 0; round < 4; ++round) {
    source.flush();
    store.accept(held);
  }
  EXPECT_EQ(held.size(), 1506);
  send({.key = "other"}, 2000);
  EXPECT_EQ(answer(std::move(accept(store).at(0)), {Status::kOk}).key(), "other");
}

TEST_F(Endpoints, ALaneThatWasIdleIsPolledAgainWhenItIsUsed) {
  Binding many_run(segment, {.name = "many", .next = "store", .threads = 20}, originator());
  std::deque<Endpoint> many;
  for (unsigned thread = 0; thread < 20; ++thread) many.emplace_back(many_run, thread);
  accept(store);
  const WorkerSet& senders = segment.control()[store.id()].senders;
  for (int pass = 0; pass < 3; ++pass) {
    for (Endpoint& origin : many) {
      ASSERT_TRUE(submit(origin, {.key = "key"}));
      origin.flush();
      EXPECT_TRUE(store.has_input());
      store.respond(std::move(accept(store).at(0)), {Status::kOk});
      store.flush();
      origin.release(std::move(receive(origin).at(0)));
    }
    for (int round = 0; round < 20; ++round) accept(store);
    size_t polled = 0;
    senders.for_each([&](WorkerId) { ++polled; });
    EXPECT_LE(polled, 2);
    EXPECT_FALSE(store.has_input());
  }
}

TEST_F(Endpoints, LargeBuffersHoldMemoryOnlyWhileTheyAreInUse) {
  const auto reserved = [&] {
    struct stat status {};
    EXPECT_EQ(::fstat(segment.open_file("transport").get(), &status), 0);
    return status.st_blocks * 512;
  };
  const auto at_rest = reserved();
  const std::string value(100'000, 'v');
  for (int i = 0; i < 6; ++i) send({.op = Op::kSet, .key = "key", .value = value});
  for (int tick = 0; tick < 2; ++tick) source.on_tick();
  EXPECT_GT(reserved(), at_rest + 300'000);
  for (Request& request : accept(store)) {
    EXPECT_EQ(request.command().value, value);
    source.release(answer(std::move(request), {Status::kOk}));
  }
  source.on_tick();
  EXPECT_LE(reserved(), at_rest + 4096);
}

TEST_F(Endpoints, ADoorbellRingsOncePerBatchAndOnlyForASleeper) {
  const Doorbell doorbell = store_run.doorbell(store.id());
  std::array<char, 16> rings{};
  send({.key = "key"});
  EXPECT_EQ(::read(doorbell.fd(), rings.data(), rings.size()), -1);
  doorbell.announce_sleep();
  for (int i = 0; i < 10; ++i) ASSERT_TRUE(submit(source, {.key = "key"}));
  source.flush();
  EXPECT_EQ(::read(doorbell.fd(), rings.data(), rings.size()), 1);
}

TEST_F(Endpoints, ANoticeThatTheSlotDoesNotConfirmIsIgnored) {
  send({.key = "key"});
  first_slot().state.store({1, store.id(), Phase::kQueued});
  EXPECT_TRUE(accept(store).empty());
}

TEST_F(Endpoints, ARequestThatPointsOutOfBoundsIsRefused) {
  const std::vector<void (*)(Slot&)> damages{
      [](Slot& slot) { slot.buffer = Offset{UINT32_MAX}; },
      [](Slot& slot) { slot.room = 100'000; },
      [](Slot& slot) { slot.value_size = slot.room + 1; },
      [](Slot& slot) { slot.key_size = 0; },
      [](Slot& slot) { slot.buffer = Offset{1}; },
      [](Slot& slot) { slot.hops = 200; },
      [](Slot& slot) { slot.op = Op::kWrite; },
      [](Slot& slot) { slot.payload_size = 0; },
      [](Slot& slot) { slot.payload_size = 200; },
  };
  for (const auto damage : damages) {
    send({.key = "key"});
    damage(first_slot());
    EXPECT_TRUE(accept(store).empty());
    store.flush();
    Request reply = std::move(receive(source).at(0));
    EXPECT_EQ(reply.result().status, Status::kMalformed);
    source.release(std::move(reply));
  }
}

TEST_F(Endpoints, ForwardingFromTheLastPortFails) {
  send({.op = Op::kControl, .key = "unknown"});
  store.forward(std::move(accept(store).at(0)));
  store.pass_back(std::move(receive(store).at(0)));
  store.flush();
  EXPECT_EQ(receive(source).at(0).result().status, Status::kNoRoute);
}

TEST_F(Endpoints, AFullLaneHoldsRequestsBackInOrder) {
  Binding middle_run(segment, {.name = "middle", .next = "store"}, {});
  Endpoint middle(middle_run, 0);
  Binding pair_run(segment, {.name = "pair", .next = "middle", .threads = 2}, originator());
  std::deque<Endpoint> pair;
  accept(store);
  uint32_t sent = 0;
  for (unsigned thread = 0; thread < 2; ++thread) {
    pair.emplace_back(pair_run, thread);
    for (size_t i = 0; i < limits::kLaneNotices; ++i)
      ASSERT_TRUE(submit(pair.back(), {.key = "key"}, 0, sent++));
    pair.back().flush();
  }
  accept(store);
  accept(middle);
  for (Request& request : accept(middle)) middle.forward(std::move(request));

  uint32_t served = 0;
  for (int round = 0; round < 2; ++round) {
    middle.flush();
    for (Request& request : accept(store)) {
      EXPECT_EQ(request.tag(), served++);
      store.respond(std::move(request), {Status::kOk});
    }
  }
  for (Endpoint& origin : pair) {
    EXPECT_FALSE(store.is_drained());
    store.flush();
    for (Request& reply : receive(middle)) middle.pass_back(std::move(reply));
    middle.flush();
    EXPECT_EQ(receive(origin).size(), limits::kLaneNotices);
  }
  EXPECT_EQ(served, sent);
  EXPECT_TRUE(middle.is_drained());
}

}  // namespace
}  // namespace xseg
