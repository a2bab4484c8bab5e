#include "peers/frontend/session.hpp"

#include <deque>
#include <map>

#include <fmt/core.h>
#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "tests/draws.hpp"

namespace frontend {
namespace {

using xseg::Op;
using xseg::Status;
using Values = std::map<std::string, std::string>;

// A pipeline that is as awkward as it may be: its lanes run in any order, its pool is sometimes
// empty, and its client reads slowly.
class Pipeline final : public Session::Host {
 public:
  explicit Pipeline(uint64_t seed) : draws_(seed) {}

  // Returns all that the client receives.
  std::string converse(std::string_view input) {
    std::string received;
    while (session_.advance(input, 1000) != Session::Needs::kInput ||
           !session_.has_answered_all()) {
      for (size_t left = draws_.any_scale(40); left != 0; --left) serve(lanes_[draws_.below(3)]);
      most_output = std::max(most_output, session_.output().size());
      if (!draws_.one_in(4)) continue;
      const std::string_view sent = session_.output().view().substr(0, draws_.any_scale(1 << 20));
      received += sent;
      session_.output().consume(sent.size());
    }
    return received + std::string(session_.output().view());
  }
  uint64_t count(Counter counter) const { return worker_.counters[static_cast<size_t>(counter)]; }

  Values values;
  std::function<void()> after_each_request = [] {};
  size_t most_output = 0;

 private:
  struct Sent {
    Op op;
    std::string key;
    std::string value;
    size_t room;
    uint32_t tag;
  };

  // Few hashes, so that different keys often share one.
  xseg::KeyHash hash(std::string_view key) override {
    return xseg::KeyHash{std::hash<std::string_view>()(key) % 7};
  }
  bool submit(xseg::Submission& what) override {
    if (draws_.one_in(10)) return false;
    lanes_[raw(what.hash) % 3].push_back({what.command.op, std::string(what.command.key),
                                          std::string(what.command.value), what.room, what.tag});
    return true;
  }
  void send_through(std::string_view value, std::string_view tail) override {
    session_.output().append(value);
    session_.output().append(tail);
  }
  void observe(Op /*op*/, std::string_view /*key*/, Status /*status*/) override {}
  bool accepts_login(std::string_view /*user*/, std::string_view /*password*/) override {
    return false;
  }
  Errand errand_for(std::string_view /*admin_command*/) override {
    return [](const xseg::Result* answer) -> ErrandStep {
      if (answer == nullptr) return {.topic = "count"};
      return {{.kind = memcached::AdminReply::Kind::kStats,
               .stats = {{"items", std::string(answer->value)}}}};
    };
  }

  void serve(std::deque<Sent>& lane) {
    if (lane.empty()) return;
    const Sent sent = std::move(lane.front());
    lane.pop_front();
    std::string value;
    xseg::Result result{.status = Status::kOk};
    if (sent.op == Op::kSet) values[sent.key] = sent.value;
    if (sent.op == Op::kFlush) values.clear();
    if (sent.op == Op::kControl) value = std::to_string(values.size());
    if (sent.op == Op::kGet || sent.op == Op::kGetAndTouch) {
      if (values.contains(sent.key)) value = values[sent.key];
      if (!values.contains(sent.key)) result.status = Status::kNotFound;
      if (sent.key == "denied") result.status = Status::kDenied;
    }
    result.value = value;
    if (value.size() > sent.room && has_key(sent.op)) {
      result = {.status = Status::kNeedsRoom, .number = value.size()};
    } else if (sent.op == Op::kGetAndTouch) {
      values.erase(sent.key);  // The tests touch only with a time that has passed.
    }
    session_.on_reply(sent.tag, sent.key, result);
    after_each_request();
  }

  Draws draws_;
  std::array<std::deque<Sent>, 3> lanes_;
  xseg::WorkerRecord worker_{};
  memcached::Rules rules_{1 << 20};
  Session session_{*this, xseg::Counters(worker_), rules_,
                   draws_.one_in(4) ? draws_.between(1, 20) : Session::kLargestWindow};
};

// Commands, with the replies that they get when run strictly one after another.
struct Script {
  void add_command(Draws& draws) {
    const auto any_key = [&] { return "k" + std::to_string(draws.below(12)); };
    const size_t choice = draws.below(100);
    if (choice < 35) {
      const std::string key = any_key();
      values[key] = draws.bytes(draws.any_scale(draws.one_in(10) ? 400'000 : 5000));
      input += fmt::format("set {} 0 0 {}\r\n{}\r\n", key, values[key].size(), values[key]);
      output += "STORED\r\n";
    } else if (choice < 50) {
      const std::string key = any_key();
      const std::string flags = fmt::format("O{} k", ++gets);
      exchange(fmt::format("mg {} v {}", key, flags),
               values.contains(key)
                   ? fmt::format("VA {} {}{}\r\n{}", values[key].size(), flags, key, values[key])
                   : "EN " + flags + key);
    } else if (choice < 92) {
      const bool expires = draws.one_in(8);
      input += expires ? "gat -1" : "get";
      for (size_t left = 1 + draws.any_scale(20); left != 0; --left) read(any_key(), expires);
      exchange("", "END");
    } else if (choice < 94) {
      values.clear();
      exchange("flush_all", "OK");
    } else if (choice < 96) {
      exchange("stats", fmt::format("STAT items {}\r\nEND", values.size()));
    } else {
      exchange("nonsense", "ERROR");
    }
  }
  void read(const std::string& key, bool expires) {
    input += " " + key;
    gets += expires ? 0 : 1;
    if (!values.contains(key)) return;
    output += fmt::format("VALUE {} 0 {}\r\n{}\r\n", key, values[key].size(), values[key]);
    if (expires) values.erase(key);
  }
  void exchange(const std::string& line, const std::string& reply) {
    input += line + "\r\n";
    output += reply + "\r\n";
  }

  Values values;
  std::string input;
  std::string output;
  uint64_t gets = 0;
};

RC_GTEST_PROP(Session, AnswersAsIfCommandsRanOneAtATime, (uint64_t seed)) {
  Draws draws(seed);
  Script script;
  for (int i = 0; i < 300; ++i) script.add_command(draws);
  Pipeline pipeline(seed);
  const bool agrees = pipeline.converse(script.input) == script.output;
  RC_ASSERT(agrees);
  RC_ASSERT(pipeline.count(Counter::kCmdGet) == script.gets);
}

RC_GTEST_PROP(Session, ReadsOfAKeyNeverGoBackInTimeWhileOthersWriteIt, (uint64_t seed)) {
  Draws draws(seed);
  Pipeline pipeline(seed);
  int version = 100'000;
  pipeline.after_each_request = [&] {
    pipeline.values["k"] =
        fmt::format("v{}{}", ++version, std::string(draws.any_scale(200'000), '.'));
  };
  std::string input;
  for (int i = 0; i < 40; ++i) input += "get k\r\n";
  const std::string output = pipeline.converse(input);
  std::vector<std::string> seen;
  for (size_t at = 0; (at = output.find('v', at)) != std::string::npos; ++at) {
    seen.push_back(output.substr(at, 7));
  }
  RC_ASSERT(seen.size() >= 39U);
  RC_ASSERT(std::is_sorted(seen.begin(), seen.end()));
}

TEST(Session, ASlowReaderOfLargeValuesCostsAboutOneOfThem) {
  Pipeline pipeline(1);
  pipeline.values["k"] = std::string(900'000, 'v');
  std::string input = "get";
  for (int i = 0; i < 40; ++i) input += " k";
  EXPECT_GT(pipeline.converse(input + "\r\n").size(), 40 * 900'000);
  EXPECT_LT(pipeline.most_output, 900'000 + Session::kBudget);
}

TEST(Session, AnErrorEndsAGetAndTheNextCommandIsInStep) {
  for (uint64_t seed = 0; seed < 20; ++seed) {
    Pipeline pipeline(seed);
    pipeline.values = {{"a", "1"}, {"b", "2"}};
    EXPECT_EQ(pipeline.converse("get a denied b a\r\nget b\r\n"),
              "VALUE a 0 1\r\n1\r\nSERVER_ERROR request denied\r\nVALUE b 0 1\r\n2\r\nEND\r\n");
  }
}

TEST(RoomGuess, FollowsLargeValuesAtOnceAndSmallOnesSlowly) {
  RoomGuess guess;
  guess.saw(100'000);
  for (int i = 0; i < 50; ++i) guess.saw(0);
  EXPECT_EQ(guess.bytes(), 100'000);
  for (int i = 0; i < 1000; ++i) guess.saw(100);
  EXPECT_GE(guess.bytes(), 100);
  EXPECT_LT(guess.bytes(), 200);
}

}  // namespace
}  // namespace frontend
