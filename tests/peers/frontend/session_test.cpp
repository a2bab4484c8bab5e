#include "peers/frontend/session.hpp"

#include <deque>
#include <map>

#include <fmt/core.h>
#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "peers/common/bytes/layout.hpp"
#include "peers/frontend/handover/format.hpp"
#include "peers/frontend/memory/buffer_pool.hpp"
#include "peers/frontend/protocol/binary_wire.hpp"
#include "tests/draws.hpp"

namespace frontend {
namespace {

using xseg::Op;
using xseg::Status;
using Values = std::map<std::string, std::string>;

const Accounts& session_accounts() {
  static const Accounts accounts(
      {.auth_file = "passwords", .rights_file = "rights"}, [](const std::string& path) {
        return path == "rights" ? "users.team = {prefixes = ['a'], admin = true}"
                                : "ann:pw\nteam:pw\n";
      });
  return accounts;
}

// A pipeline that is as awkward as it may be: its lanes run in any order, its pool is sometimes
// empty, its direct reads sometimes fail, and its client reads slowly.
class Pipeline final : public Session::Host {
 public:
  explicit Pipeline(uint64_t seed, const CodecOptions& options = {1 << 20})
      : draws_(seed), options_(options), session_(make_session()) {}

  // Both return all that the client receives.
  std::string converse(std::string_view input) {
    while (take_turn(input)) continue;
    return std::exchange(received_, {}) + std::string(session_->window().output().view());
  }
  // Another session takes over at some moment after the first `cut` bytes have been read.
  std::string converse_across_a_hand_over(std::string_view input, size_t cut) {
    std::string_view read = input.substr(0, cut);
    for (size_t left = draws_.any_scale(200); left != 0 && take_turn(read);) --left;
    session_->pause();
    while (!session_->is_idle()) take_turn(read);
    ConnectionSnapshot sent = session_->snapshot();
    sent.input = read;
    const std::string message = handover::encode({handover::Message::Kind::kConnection, {}, sent});
    const ConnectionSnapshot snapshot = handover::Decoder().add(message).value().snapshot;
    session_ = make_session();
    session_->resume(snapshot);
    return converse(snapshot.input + std::string(input.substr(cut)));
  }
  void stop_direct_reads() { direct_answers_ = xseg::DirectReader::Answers::kNothing; }
  Session& session() { return *session_; }
  ConnectionSnapshot snapshot() const { return session_->snapshot(); }
  uint64_t count(Counter counter) const {
    return worker_.counters[xseg::Counters::place_of(counter)];
  }

  Values values;
  std::map<std::string, Status> failures;  // By key or topic.
  std::function<void()> after_each_request = [] {};
  size_t most_output = 0;
  bool is_one_lane = false;

 private:
  struct Sent {
    Op op;
    std::string key;
    std::string value;
    size_t room;
    uint32_t tag;
  };

  std::unique_ptr<Session> make_session() {
    const size_t window = draws_.one_in(4) ? draws_.between(1, 20) : Session::Window::kLargestSize;
    return std::make_unique<Session>(*this, xseg::Counters(worker_), options_, window,
                                     buffer_pool_);
  }

  // False once there is nothing left to do with this input.
  bool take_turn(std::string_view& input) {
    if (draws_.one_in(20)) {
      session_->window().set_allowance(MemoryShare::kMostAllowance >> draws_.below(7));
    }
    const Needs needs = session_->advance(input, 1000);
    session_->release_buffers();
    const bool is_done = needs == Needs::kInput || needs == Needs::kEnd;
    if (is_done && session_->window().empty()) return false;
    for (size_t left = draws_.any_scale(40); left != 0; --left) serve(lanes_[draws_.below(3)]);
    bytes::ByteBuffer& output = session_->window().output();
    most_output = std::max(most_output, output.size());
    if (!draws_.one_in(4)) return true;
    const std::string_view sent = output.view().substr(0, draws_.any_scale(1 << 20));
    received_ += sent;
    output.consume(sent.size());
    return true;
  }

  // Few hashes, so that different keys often share one.
  xseg::KeyHash hash(std::string_view key) override {
    return xseg::KeyHash{std::hash<std::string_view>()(key) % 7};
  }
  bool submit(xseg::Submission& what) override {
    if (draws_.one_in(10)) return false;
    lanes_[is_one_lane ? 0 : raw(what.hash) % 3].push_back(
        {what.command.op, std::string(what.command.key), std::string(what.command.value), what.room,
         what.tag});
    return true;
  }
  xseg::DirectReader::Answers direct_answers(const xseg::Command& command) override {
    return command.op == Op::kGet && !failures.contains(std::string(command.key))
               ? direct_answers_
               : xseg::DirectReader::Answers::kNothing;
  }
  bool is_intercepted(std::string_view /*key*/) override { return false; }
  void prefetch(const xtypes::LookupGroup& /*group*/) override {}
  xseg::Result read_directly(const xseg::DirectGet& get, size_t room) override {
    EXPECT_TRUE(!is_one_lane || lanes_[0].empty());
    const auto writes_key = [&](const Sent& sent) {
      return sent.op != Op::kGet && sent.key == get.key;
    };
    if (draws_.one_in(20) || std::ranges::any_of(lanes_[raw(get.hash) % 3], writes_key)) return {};
    const auto found = values.find(std::string(get.key));
    if (found == values.end())
      return {direct_answers_ == xseg::DirectReader::Answers::kHits ? Status::kPending
                                                                    : Status::kNotFound};
    const size_t size = found->second.size();
    if (size > room) return {.status = Status::kNeedsRoom, .number = size};
    if (size < 32 << 10) return {.status = Status::kOk, .value = found->second, .number = size};
    EXPECT_EQ(std::exchange(pinned_, found->second), "");
    return {.status = Status::kOk, .number = size, .is_pinned = true};
  }
  void send_pinned(std::string_view tail) override { send_through(pinned_, tail); }
  void unpin() override { pinned_ = {}; }
  bool may_hold_reply(size_t /*bytes*/, bool /*is_at_hand*/) override { return !draws_.one_in(3); }
  bool keeps_order() override { return is_one_lane; }
  bool can_spare(size_t /*room*/, xseg::BufferClass /*if_large*/) override {
    return !draws_.one_in(20);
  }
  bool is_pool_low() override { return draws_.one_in(20); }
  void send_through(std::string_view value, std::string_view tail) override {
    session_->window().output().append(value);
    session_->window().output().append(tail);
  }
  void observe(const Answer& /*answer*/) override {}
  void observe(const Action& /*action*/, const Codec& /*codec*/) override {}
  const Accounts& accounts() override { return session_accounts(); }
  AdminStep run_admin(std::string_view /*command*/) override {
    const auto report = [](const xseg::Result& answer) -> AdminStep {
      if (answer.status != Status::kOk)
        return {{.kind = AdminReply::Kind::kFailure, .status = answer.status}};
      return {{.kind = AdminReply::Kind::kStats, .stats = {{"items", std::string(answer.value)}}}};
    };
    return {.query = Query{.topic = "count"}, .next = report};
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
    }
    if (failures.contains(sent.key)) result.status = failures[sent.key];
    result.value = value;
    if (value.size() > sent.room && has_key(sent.op)) {
      result = {.status = Status::kNeedsRoom, .number = value.size()};
    } else if (sent.op == Op::kGetAndTouch) {
      values.erase(sent.key);  // The tests touch only with a time that has passed.
    }
    session_->on_reply(sent.tag, sent.key, result);
    after_each_request();
  }

  Draws draws_;
  xseg::DirectReader::Answers direct_answers_ =
      static_cast<xseg::DirectReader::Answers>(draws_.below(3));
  std::array<std::deque<Sent>, 3> lanes_;
  xseg::WorkerRecord worker_{};
  CodecOptions options_;
  BufferPool buffer_pool_;
  std::unique_ptr<Session> session_;
  std::string received_;
  std::string_view pinned_;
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

std::string packet(uint8_t opcode, const std::string& key = {}, const std::string& value = {},
                   size_t extras = 0) {
  binary::Header header{};
  header.magic = binary::kRequestMagic;
  header.opcode = opcode;
  header.key_size = static_cast<uint16_t>(key.size());
  header.extras_size = static_cast<uint8_t>(extras);
  header.body_size = static_cast<uint32_t>(extras + key.size() + value.size());
  return std::string(bytes::bytes_of(header)) + std::string(extras, '\0') + key + value;
}

enum Opcode : uint8_t {
  kGet = 0x00,
  kSet = 0x01,
  kQuit = 0x07,
  kQuietGet = 0x09,
  kNoop = 0x0a,
  kQuietGetWithKey = 0x0d,
  kStat = 0x10,
  kQuietSet = 0x11,
  kQuietDelete = 0x14,
  kLogin = 0x21,
};

std::vector<uint16_t> statuses_in(std::string_view replies) {
  std::vector<uint16_t> statuses;
  while (!replies.empty()) {
    const auto header = bytes::read<binary::Header>(replies);
    statuses.push_back(header.status);
    replies = replies.substr(sizeof header + header.body_size);
  }
  return statuses;
}

RC_GTEST_PROP(Session, AnswersAsIfCommandsRanOneAtATime, (uint64_t seed)) {
  Draws draws(seed);
  Script script;
  for (int i = 0; i < 300; ++i) script.add_command(draws);
  Pipeline pipeline(seed);
  const bool agrees = pipeline.converse(script.input) == script.output;
  RC_ASSERT(agrees);
  RC_ASSERT(pipeline.count(Counter("cmd_get")) == script.gets);
}

RC_GTEST_PROP(Session, ReadsOfAKeyNeverGoBackInTimeWhileOthersWriteIt, (uint64_t seed)) {
  Draws draws(seed);
  Pipeline pipeline(seed);
  int version = 100'000;
  pipeline.after_each_request = [&] {
    pipeline.values["k"] =
        fmt::format("v{}{}", ++version, std::string(draws.any_scale(200'000), '.'));
  };
  pipeline.after_each_request();
  std::string input;
  for (int i = 0; i < 40; ++i) input += "get k\r\n";
  const std::string output = pipeline.converse(input);
  std::vector<std::string> seen;
  for (size_t at = 0; (at = output.find('v', at)) != std::string::npos; ++at) {
    seen.push_back(output.substr(at, 7));
  }
  RC_ASSERT(seen.size() == 40U);
  RC_ASSERT(std::is_sorted(seen.begin(), seen.end()));
}

// After each request, another client gives all keys a new version, of any size.
RC_GTEST_PROP(Session, CommandsOnAllKeysTakeEffectInOrderIfThePipelineKeepsIt, (uint64_t seed)) {
  Draws draws(seed);
  Pipeline pipeline(seed);
  pipeline.is_one_lane = true;
  int version = 100'000;
  std::map<std::string, int> written_at;
  pipeline.after_each_request = [&] {
    ++version;
    for (const auto& item : pipeline.values) written_at.try_emplace(item.first, version);
    for (const char* const key : {"a", "b", "c"})
      pipeline.values[key] =
          fmt::format("v{}{}", version, std::string(draws.any_scale(20'000), '.'));
  };
  pipeline.after_each_request();
  std::string input;
  std::vector<std::string> commands;  // The key of each set, or nothing for a get.
  for (int i = 0; i < 60; ++i) {
    const std::string& key = commands.emplace_back(draws.one_in(5) ? std::to_string(i) : "");
    input += key.empty() ? fmt::format("get {}\r\n", "abc"[draws.below(3)])
                         : fmt::format("set {} 0 0 0\r\n\r\n", key);
  }
  const std::string output = pipeline.converse(input);
  std::vector<int> times;
  size_t at = 0;
  for (const std::string& key : commands) {
    if (key.empty()) at = output.find('v', at) + 1;
    times.push_back(key.empty() ? std::stoi(output.substr(at, 6)) : written_at.at(key));
  }
  RC_ASSERT(std::is_sorted(times.begin(), times.end()));
}

TEST(Session, ASlowReaderOfLargeValuesCostsAboutOneOfThem) {
  Pipeline pipeline(1);
  pipeline.values["k"] = std::string(900'000, 'v');
  std::string input = "get";
  for (int i = 0; i < 40; ++i) input += " k";
  EXPECT_GT(pipeline.converse(input + "\r\n").size(), 40 * 900'000);
  EXPECT_LT(pipeline.most_output, 900'000 + MemoryShare::kMostAllowance);
}

TEST(Session, AGetCatchesUpWithAValueThatKeepsGrowing) {
  Pipeline pipeline(1);
  pipeline.stop_direct_reads();
  pipeline.values["k"] = std::string(600'000, 'v');
  pipeline.after_each_request = [&] { pipeline.values["k"].append(1000, 'v'); };
  EXPECT_TRUE(pipeline.converse("get k\r\n").starts_with("VALUE k 0 602000\r\n"));
}

// The test answers each request itself, in any order.
class ManualHost final : public Session::Host {
 public:
  explicit ManualHost(size_t window)
      : session(*this, xseg::Counters(worker_), options_, window, buffer_pool_) {}

  void send(std::string_view commands) {
    input_ = commands;
    session.advance(input_, 1000);
  }
  void answer(const std::string& key, std::string_view value = "v") {
    session.on_reply(in_flight.at(key), key, {.status = Status::kOk, .value = value});
    in_flight.erase(key);
    session.advance(input_, 1000);
  }
  std::string take_output() {
    std::string output(session.window().output().view());
    session.window().output().clear();
    session.window().expedite_output();
    return output;
  }

 private:
  xseg::KeyHash hash(std::string_view key) override {
    return xseg::KeyHash{std::hash<std::string_view>()(key)};
  }
  bool submit(xseg::Submission& what) override {
    return in_flight.emplace(what.command.key, what.tag).second;
  }
  xseg::DirectReader::Answers direct_answers(const xseg::Command& /*command*/) override {
    return direct_value.empty() ? xseg::DirectReader::Answers::kNothing
                                : xseg::DirectReader::Answers::kHitsAndMisses;
  }
  bool is_intercepted(std::string_view /*key*/) override { return false; }
  void prefetch(const xtypes::LookupGroup& /*group*/) override {}
  xseg::Result read_directly(const xseg::DirectGet& /*get*/, size_t /*room*/) override {
    return {.status = Status::kOk, .value = direct_value};
  }
  bool keeps_order() override { return false; }
  bool can_spare(size_t /*room*/, xseg::BufferClass /*if_large*/) override { return true; }
  bool is_pool_low() override { return has_low_pool; }
  void send_through(std::string_view /*value*/, std::string_view /*tail*/) override { FAIL(); }
  void send_pinned(std::string_view /*tail*/) override { FAIL(); }
  void unpin() override { FAIL(); }
  bool may_hold_reply(size_t /*bytes*/, bool /*is_at_hand*/) override { return true; }
  void observe(const Answer& /*answer*/) override {}
  void observe(const Action& /*action*/, const Codec& /*codec*/) override {}
  const Accounts& accounts() override { return session_accounts(); }
  AdminStep run_admin(std::string_view /*command*/) override { return {}; }

  xseg::WorkerRecord worker_{};
  CodecOptions options_{1 << 20};
  BufferPool buffer_pool_;
  std::string_view input_;

 public:
  std::map<std::string, uint32_t> in_flight;  // The tag of each key.
  bool has_low_pool = false;
  std::string direct_value;  // Of every key. Empty if there are no direct reads.
  Session session;
};

TEST(Session, AReplyWaitsBrieflyForItsOwnBatchAndNeverForALaterOne) {
  using enum Urgency;
  ManualHost host(8);
  host.send("get a b\r\nget c\r\n");
  host.send("get d\r\n");
  host.answer("a");
  EXPECT_EQ(host.session.window().urgency(), kNone);
  host.answer("b");
  EXPECT_EQ(host.session.window().urgency(), kSoon);
  host.answer("c");
  EXPECT_EQ(host.session.window().urgency(), kNow);
  EXPECT_EQ(host.in_flight.size(), 1);
}

TEST(Session, IsIdleWhileTheReplyToItsLastGetFillsTheOutput) {
  ManualHost host(8);
  host.direct_value.assign(8192, 'v');
  host.session.window().set_allowance(8192);
  host.send("get a\r\n");
  EXPECT_TRUE(host.session.window().is_full());
  EXPECT_TRUE(host.session.is_idle());
}

TEST(Session, OnlyOneRequestIsInFlightWhileThePoolIsLow) {
  std::string input;
  for (int i = 0; i < 100; ++i) input += fmt::format("get {}\r\n", i);
  ManualHost host(64);
  host.has_low_pool = true;
  host.send(input);
  EXPECT_EQ(host.in_flight.size(), 1);
  host.answer("0");
  EXPECT_EQ(host.in_flight.size(), 1);
  host.has_low_pool = false;
  host.answer("1");
  EXPECT_EQ(host.in_flight.size(), 64);
}

// Every other reply is early, and together those are many times the budget.
TEST(Session, AWindowThatNeverEmptiesStaysFull) {
  constexpr int kCommands = 4000;
  constexpr size_t kWindow = 8;
  std::string input;
  for (int i = 0; i < kCommands; ++i) input += fmt::format("mg {0} v O{0}\r\n", i);
  ManualHost host(kWindow);
  host.send(input);
  for (int i = 0; i < kCommands - 8; i += 2) {
    ASSERT_EQ(host.in_flight.size(), kWindow);
    const std::string early(1000, static_cast<char>('a' + i % 26));
    host.answer(std::to_string(i + 1), early);
    host.answer(std::to_string(i));
    ASSERT_EQ(host.take_output(),
              fmt::format("VA 1 O{}\r\nv\r\nVA 1000 O{}\r\n{}\r\n", i, i + 1, early));
  }
}

TEST(Session, AValueOverTheFrontendsLimitIsAnError) {
  Pipeline pipeline(1, {.largest_value = 4096});
  pipeline.values["k"] = std::string(4097, 'v');
  const std::string error = "SERVER_ERROR object too large for cache\r\n";
  EXPECT_EQ(pipeline.converse("get k k\r\nmg k v q\r\nmn\r\n"), error + error + "MN\r\n");
}

TEST(Session, AnErrorEndsAGetAndTheNextCommandIsInStep) {
  for (uint64_t seed = 0; seed < 20; ++seed) {
    Pipeline pipeline(seed);
    pipeline.values = {{"a", "1"}, {"b", "2"}};
    pipeline.failures = {{"denied", Status::kDenied}};
    EXPECT_EQ(pipeline.converse("get a denied b a\r\nget b\r\n"),
              "VALUE a 0 1\r\n1\r\nSERVER_ERROR request denied\r\nVALUE b 0 1\r\n2\r\nEND\r\n");
  }
}

RC_GTEST_PROP(Session, AHandOverUnderLoadChangesNoReply, (uint64_t seed)) {
  Draws draws(seed);
  Script script;
  for (int i = 0; i < 60; ++i) script.add_command(draws);
  Pipeline pipeline(seed);
  const size_t cut = draws.below(script.input.size() + 1);
  const bool agrees = pipeline.converse_across_a_hand_over(script.input, cut) == script.output;
  RC_ASSERT(agrees);
  RC_ASSERT(pipeline.count(Counter("cmd_get")) == script.gets);
}

TEST(Session, AHandOverAtAnyByteChangesNoReply) {
  using namespace std::string_literals;
  // The refused values look like commands, and one text line starts like a binary packet.
  const std::string text =
      "get a\r\nset x 0 0 6\r\nann pw\r\nset a 0 0 3\r\nabc\r\nget a b a\r\n\x80\r\n"
      "set b 0 0 12\r\nmn\r\nmn\r\nmn\r\n\r\nms b 2 q\r\nhi\r\nmg b v "
      "k\r\nstats\r\nmn\r\nquit\r\nmn\r\n";
  const std::string binary = packet(kLogin, "PLAIN", "\0ann\0pw"s) + packet(kSet, "a", "abc", 8) +
                             packet(kQuietSet, "b", packet(kNoop), 8) + packet(kQuietGet, "b") +
                             packet(kGet, "a") + packet(kStat) + packet(kQuit) + packet(kNoop);
  for (const bool needs_login : {false, true}) {
    const CodecOptions options{.largest_value = 8, .needs_login = needs_login};
    for (const std::string& input : {text, binary}) {
      const std::string expected = Pipeline(0, options).converse(input);
      ASSERT_NE(expected.find("abc"), std::string::npos);
      for (size_t seed = 0; seed < 8 * (input.size() + 1); ++seed) {
        ASSERT_EQ(Pipeline(seed, options).converse_across_a_hand_over(input, seed / 8), expected);
      }
    }
  }
}

TEST(Session, RefusalsKeepTheirPlacesAndOutlastAHandOverAtAnyByte) {
  const std::string input =
      "set x 0 0 7\r\nteam pw\r\nset a 0 0 1\r\n1\r\nset b 0 0 2\r\nmn\r\nget a b a b\r\n"
      "delete b noreply\r\nget b a\r\nget a\r\n";
  const std::string expected =
      fmt::format("STORED\r\nSTORED\r\n{0}{1}{0}{0}{1}END\r\n",
                  "CLIENT_ERROR access denied: this login is limited to its key prefixes\r\n",
                  "VALUE a 0 1\r\n1\r\n");
  for (size_t seed = 0; seed < 8 * (input.size() + 1); ++seed) {
    Pipeline pipeline(seed, {.largest_value = 8, .needs_login = true});
    ASSERT_EQ(pipeline.converse_across_a_hand_over(input, seed / 8), expected);
    ASSERT_EQ(pipeline.values, (Values{{"a", "1"}}));
    ASSERT_EQ(pipeline.count(Counter("access_denied")), 4U);
  }
}

TEST(Session, AWatcherThatIsHandedOverNeedsItsPasswordAndAllKeys) {
  const auto is_ended = [](std::string_view user, std::string_view password) {
    Pipeline pipeline(1, {.largest_value = 8, .needs_login = true});
    pipeline.session().resume(
        {.codec = {net::Dialect::kAscii, true}, .identity = Identity::of(user, password)});
    return pipeline.session().has_lost_right_to_watch();
  };
  EXPECT_FALSE(is_ended("ann", "pw"));
  EXPECT_TRUE(is_ended("ann", "old"));
  EXPECT_TRUE(is_ended("team", "pw"));
}

TEST(Session, NobodyIsLoggedInByComingFromAServerThatAskedForNoLogin) {
  Pipeline open(1);
  open.converse("mn\r\n");
  const CodecOptions strict{.largest_value = 8, .needs_login = true};
  std::string_view input = "get a\r\n";
  const auto codec = Codec::resume(strict, open.snapshot().codec);
  EXPECT_EQ(codec->next(input, 0).text, "CLIENT_ERROR unauthenticated\r\n");
}

struct Failure {
  Status status;
  const char* line;
  uint16_t binary_status;
};

class FailedRequests : public testing::TestWithParam<Failure> {
 protected:
  FailedRequests() {
    pipeline_.values = {{"a", "1"}};
    for (const char* key : {"x", "count", ""}) pipeline_.failures[key] = GetParam().status;
  }

  Pipeline pipeline_{1, {.largest_value = 8}};
};

TEST_P(FailedRequests, AreErrorsInTextAndMetaEvenWhenQuiet) {
  const std::vector<std::string> commands{"get x",
                                          "gat 1 x",
                                          "set x 0 0 1\r\n1",
                                          "add x 0 0 1\r\n1",
                                          "incr x 1",
                                          "delete x",
                                          "touch x 1",
                                          "flush_all",
                                          "stats",
                                          "set x 0 0 9\r\ntoo large",
                                          "mg x v q",
                                          "ms x 1 q\r\n1",
                                          "md x q",
                                          "ma x q",
                                          "me x",
                                          "ms x 9 q\r\ntoo large"};
  std::string input;
  std::string expected;
  for (const std::string& command : commands) {
    input += command + "\r\nmn\r\n";
    expected += GetParam().line + std::string("MN\r\n");
  }
  EXPECT_EQ(pipeline_.converse(input), expected);
  for (const Counter counter : {Counter("get_hits"), Counter("get_misses"), Counter("touch_hits"),
                                Counter("touch_misses"), Counter("delete_misses")}) {
    EXPECT_EQ(pipeline_.count(counter), 0);
  }
}

TEST_P(FailedRequests, StaySilentWithNoreply) {
  EXPECT_EQ(pipeline_.converse("set x 0 0 1 noreply\r\n1\r\ndelete x noreply\r\nmn\r\n"), "MN\r\n");
}

TEST_P(FailedRequests, EndALongGetWithoutAskingForAllItsKeys) {
  std::string input = "get a";
  for (int i = 0; i < 5000; ++i) input += " x a";
  const std::string hit = "VALUE a 0 1\r\n1\r\n";
  EXPECT_EQ(pipeline_.converse(input + "\r\nget a\r\n"), hit + GetParam().line + hit + "END\r\n");
  EXPECT_LE(pipeline_.count(Counter("cmd_get")), Session::Window::kLargestSize + 1);
}

TEST_P(FailedRequests, AreErrorsInBinaryEvenWhenQuiet) {
  const std::string input = packet(kGet, "x") + packet(kQuietGet, "x") +
                            packet(kQuietGetWithKey, "x") + packet(kQuietSet, "x", "1", 8) +
                            packet(kQuietSet, "x", "too large", 8) + packet(kQuietDelete, "x") +
                            packet(kStat) + packet(kNoop);
  std::vector<uint16_t> expected(7, GetParam().binary_status);
  expected.push_back(0);
  EXPECT_EQ(statuses_in(pipeline_.converse(input)), expected);
}

INSTANTIATE_TEST_SUITE_P(
    Session, FailedRequests,
    testing::Values(Failure{Status::kTimedOut, "SERVER_ERROR request timed out\r\n", 0x86},
                    Failure{Status::kOutcomeUnknown,
                            "SERVER_ERROR outcome unknown: a peer or server failed meanwhile\r\n",
                            0x84}),
    [](const auto& test) { return test.index == 0 ? "TimedOut" : "OutcomeUnknown"; });

TEST(RoomEstimator, FollowsLargeValuesAtOnceAndSmallOnesSlowly) {
  RoomEstimator estimator;
  estimator.record(100'000);
  for (int i = 0; i < 50; ++i) estimator.record(0);
  EXPECT_EQ(estimator.bytes(), 100'000);
  for (int i = 0; i < 1000; ++i) estimator.record(100);
  EXPECT_GE(estimator.bytes(), 100);
  EXPECT_LT(estimator.bytes(), 200);
}

}  // namespace
}  // namespace frontend
