#include "xseg/client.hpp"

#include <map>

#include <gmock/gmock.h>

#include "tests/draws.hpp"
#include "tests/xseg/test_threads.hpp"
#include "xseg/admin/report.hpp"

namespace xseg {
namespace {

using namespace std::chrono_literals;

using Values = std::map<std::string, std::string, std::less<>>;

Result run_on(Values& values, const Command& command) {
  const auto found = values.find(command.key);
  if (command.op == Op::kSet) {
    values[std::string(command.key)] = command.value;
  } else if (command.op == Op::kFlush) {
    values.clear();
  } else if (found == values.end()) {
    return {Status::kNotFound};
  } else if (command.op == Op::kGet) {
    return {Status::kOk, found->second};
  } else {
    values.erase(found);
  }
  return {Status::kOk};
}

class MapStore : public Peer {
  void on_request(Request request) override {
    const Result result = run_on(values_, request.command());
    respond(std::move(request), result);
  }

  Values values_;
};

class ClientThreads : public testing::Test {
 protected:
  void start_store() {
    PortDescription description = by_key();
    description.kind = "cached";
    description.traits |= kCachesItems;
    store.emplace(*segment, PortSettings{"cached"}, description,
                  [](unsigned) { return std::make_unique<MapStore>(); });
  }
  void SetUp() override { start_store(); }

  std::optional<Segment> segment = make_test_segment();
  const std::string name = segment->directory().name();
  std::optional<Threads> store;
};

TEST_F(ClientThreads, BlockingCallsCarryValuesOfAnySizeUpToTheLimit) {
  Client client(name);
  EXPECT_EQ(client.get("key").status, Status::kNotFound);
  for (const size_t size : {0U, 100U, 5000U, 1U << 20}) {
    const std::string value = Draws(size).bytes(size);
    EXPECT_TRUE(client.set("key", value).ok());
    EXPECT_EQ(client.get("key").value, value);
  }
  EXPECT_EQ(client.set("key", std::string((1 << 20) + 1, 'v')).status, Status::kTooLarge);
  EXPECT_EQ(client.get("key").status, Status::kNotFound);
  EXPECT_EQ(client.get("").status, Status::kMalformed);
  EXPECT_EQ(client.get(std::string(251, 'k')).status, Status::kMalformed);
}

TEST_F(ClientThreads, ABatchAnswersAsIfItsCommandsRanOneByOne) {
  Draws draws(1);
  std::deque<std::string> texts;
  std::vector<Command> commands;
  for (int i = 0; i < 3000; ++i) {
    Command& command = commands.emplace_back();
    command.op = draws.one_in(500)
                     ? Op::kFlush
                     : std::array{Op::kGet, Op::kGet, Op::kSet, Op::kDelete}[draws.below(4)];
    if (has_key(command.op)) command.key = texts.emplace_back(std::to_string(draws.below(300)));
    if (command.op == Op::kSet)
      command.value = texts.emplace_back(draws.bytes(draws.any_scale(300'000)));
  }
  const std::vector<Client::Reply> replies = Client(name).call_all(commands);
  Values model;
  for (size_t i = 0; i < commands.size(); ++i) {
    const Result expected = run_on(model, commands[i]);
    ASSERT_EQ(replies.at(i).status, expected.status) << i;
    ASSERT_EQ(replies.at(i).value, expected.value) << i;
  }
}

TEST_F(ClientThreads, TimesOutWithoutAStoreAndGoesOnWithTheNext) {
  Client long_timeout(name);
  Client short_timeout(name, {.timeout = 10ms});
  store.reset();
  EXPECT_EQ(short_timeout.set("key", "late").status, Status::kTimedOut);
  // Not "too large", which would say that the older value is gone.
  EXPECT_EQ(short_timeout.set("key", std::string(2 << 20, 'v')).status, Status::kTimedOut);
  start_store();
  EXPECT_EQ(long_timeout.get("key").status, Status::kNotFound);
  while (short_timeout.get("key").status == Status::kTimedOut) {
  }
  EXPECT_EQ(long_timeout.get("key").status, Status::kNotFound);
}

TEST_F(ClientThreads, HasAPortOnlyWhileItLivesAndSaysWhenTheSegmentIsGone) {
  expect_error([&] { Client(name, {.target = "absent"}); }, "no port \"absent\"");
  expect_error([&] { Client("no-such-segment"); }, "no segment");
  EXPECT_EQ(report_ports(*segment).size(), 1);
  Client client(name, {.timeout = 0s});
  EXPECT_EQ(report_ports(*segment).front().latest.kind.view(), "client");
  store.reset();
  segment.reset();
  EXPECT_EQ(client.get("key").status, Status::kNoRoute);
}

}  // namespace
}  // namespace xseg
