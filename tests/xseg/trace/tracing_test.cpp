#include "xseg/trace/tracing.hpp"

#include <sys/stat.h>

#include <set>

#include "tests/xseg/test_pipeline.hpp"

namespace xseg {
namespace {

using testing::ElementsAre;

class TracingTest : public testing::Test {
 protected:
  void trace(uint32_t one_in) {
    tracing.reset();
    tracing.emplace(pipeline.segment, Tracing::Options{.one_in = one_in, .shows_keys = true});
    tracing->renew(INT64_MAX);
  }

  std::vector<Sample> samples() {
    std::vector<Sample> all;
    while (tracing->collect([&](const Sample& sample) { all.push_back(sample); }) != 0) continue;
    return all;
  }

  void run_requests(size_t count) {
    for (size_t i = 1; i <= count; ++i) {
      pipeline.submit(false);
      if (i % 100 == 0 || i == count) pipeline.run_until_idle();
    }
  }

  Endpoint& source() { return pipeline.node("source").threads.front(); }

  // In the order in which they must have happened, without those that did not.
  static std::vector<int64_t> times_of(const Sample& sample) {
    std::vector<int64_t> times{sample.head.received_ns, sample.head.enqueued_ns};
    for (size_t i = 0; i < sample.head.hop_count; ++i) {
      times.insert(times.end(), {sample.hops[i].dequeued_ns, sample.hops[i].sent_ns});
    }
    for (size_t i = sample.head.hop_count; i-- > 0;) times.push_back(sample.hops[i].answered_ns);
    times.insert(times.end(), {sample.head.returned_ns, sample.head.replied_ns});
    std::erase(times, 0);
    return times;
  }

  static std::vector<std::string_view> ports_of(const Sample& sample) {
    std::vector<std::string_view> ports;
    ports.reserve(sample.head.hop_count);
    for (size_t i = 0; i < sample.head.hop_count; ++i) ports.push_back(sample.hops[i].port.view());
    return ports;
  }

  TestPipeline pipeline{{"source", "middle", "store"}, std::chrono::seconds(5)};
  std::optional<Tracing> tracing;
};

TEST_F(TracingTest, TimesEachHopAndTheFirstSendToAServer) {
  trace(1);
  pipeline.submit(true);
  pipeline.round("source");
  pipeline.round("middle");
  Endpoint& store = pipeline.node("store").threads.front();
  std::vector<Request> held;
  store.accept(held);
  const int64_t before = pipeline.segment.now_ns();
  store.note_sent(held.at(0));
  const int64_t after = pipeline.segment.now_ns();
  store.note_sent(held[0]);
  store.respond(std::move(held[0]), {.status = Status::kNotStored});
  pipeline.run_until_idle();

  const std::vector<Sample> all = samples();
  ASSERT_EQ(all.size(), 1);
  EXPECT_EQ(all[0].head.origin.view(), "source");
  EXPECT_EQ(all[0].head.op, Op::kSet);
  EXPECT_EQ(all[0].head.status, Status::kNotStored);
  EXPECT_THAT(ports_of(all[0]), ElementsAre("middle", "store"));
  EXPECT_EQ(times_of(all[0]).size(), 10);
  EXPECT_TRUE(std::ranges::is_sorted(times_of(all[0])));
  EXPECT_THAT(all[0].hops[1].sent_ns, testing::AllOf(testing::Ge(before), testing::Le(after)));
}

TEST_F(TracingTest, PicksOneRequestPerWindowAtAVaryingPosition) {
  trace(6);  // The pipeline's keys repeat after six requests.
  run_requests(1200);
  std::set<char> keys;
  const std::vector<Sample> all = samples();
  for (const Sample& sample : all) keys.insert(sample.key[0]);
  EXPECT_EQ(all.size(), 200);
  EXPECT_THAT(keys, ElementsAre('0', '1', '2'));
}

TEST_F(TracingTest, CountsWhatTheToolHasNoRoomFor) {
  trace(1);
  run_requests(3000);
  const size_t kept = samples().size();
  EXPECT_LT(kept, 3000);
  EXPECT_EQ(kept + tracing->dropped(), 3000);
  run_requests(2);
  const std::vector<Sample> later = samples();
  ASSERT_EQ(later.size(), 2);
  EXPECT_EQ(later[0].head.dropped_before, 3000 - kept);
  EXPECT_EQ(later[1].head.dropped_before, 0);
}

TEST_F(TracingTest, EndsWithTheLeaseAndGivesItsMemoryBack) {
  const auto blocks = [&] {
    struct stat status {};
    EXPECT_EQ(::fstat(pipeline.segment.open_file("transport").get(), &status), 0);
    return status.st_blocks;
  };
  const blkcnt_t at_rest = blocks();
  trace(1);
  pipeline.submit(false);
  tracing->renew(1);
  pipeline.submit(false);
  pipeline.run_until_idle();
  EXPECT_EQ(samples().size(), 1);

  tracing->renew(INT64_MAX);
  pipeline.submit(false);
  tracing->renew(1);
  source().on_tick();
  EXPECT_FALSE(source().sampler().is_on());
  EXPECT_GT(blocks(), at_rest + 16) << "a traced request is still out";
  pipeline.run_until_idle();
  source().on_tick();
  EXPECT_LE(blocks(), at_rest + 16) << "only the pages at its two ends may stay";
}

TEST_F(TracingTest, GivesALaterToolNoneOfAnEarlierOnesRequests) {
  trace(1);
  expect_error([&] { Tracing(pipeline.segment, {}); }, "is already tracing");
  pipeline.submit(false);
  trace(1);
  pipeline.submit(true);
  pipeline.run_until_idle();
  const std::vector<Sample> all = samples();
  ASSERT_EQ(all.size(), 1);
  EXPECT_EQ(all[0].head.op, Op::kSet);
}

TEST_F(TracingTest, ShowsHowFarARequestCameBeforeItTimedOut) {
  trace(1);
  for (size_t i = 0; i < limits::kPoolSlots; ++i) pipeline.submit(false);
  pipeline.round("source");
  pipeline.round("middle");
  pipeline.now_ns += 6'000'000'000;
  pipeline.round("source");
  pipeline.submit(false);  // There is no slot for it.
  pipeline.run_until_idle();

  const std::vector<Sample> all = samples();
  ASSERT_EQ(all.size(), limits::kPoolSlots + 1);
  for (const Sample& sample : all) EXPECT_EQ(sample.head.status, Status::kTimedOut);
  EXPECT_THAT(ports_of(all.front()), ElementsAre("middle"));
  EXPECT_EQ(all.front().hops[0].answered_ns, 0);
  EXPECT_EQ(all.back().head.enqueued_ns, 0);
}

TEST_F(TracingTest, RepliedIsWhenAConnectionHasWrittenAllThatCameBefore) {
  trace(1);
  Sampler& sampler = source().sampler();
  pipeline.round("source");
  sampler.note_read(0);  // The stream of the first two requests.
  const int64_t after_read = pipeline.segment.now_ns();
  run_requests(1);
  sampler.note_written(0, 10, 100);
  run_requests(1);
  sampler.note_written(0, 99, 51);
  EXPECT_THAT(samples(), testing::IsEmpty());
  sampler.note_written(0, 1, 50);
  const std::vector<Sample> written = samples();
  sampler.note_closed(0);
  const std::vector<Sample> unwritten = samples();

  ASSERT_EQ(written.size(), 1);
  EXPECT_LE(written[0].head.received_ns, after_read);
  EXPECT_GT(written[0].head.replied_ns, written[0].head.returned_ns);
  ASSERT_EQ(unwritten.size(), 1);
  EXPECT_EQ(unwritten[0].head.replied_ns, 0);
}

TEST(TracingKills, ARequestHasOneWholeSampleWhereverAPeerIsKilled) {
  for (size_t stores = 1, was_killed = 1; was_killed != 0; ++stores) {
    TestPipeline pipeline({"source", "store"});
    const Tracing tracing(pipeline.segment, {.one_in = 1});
    tracing.renew(INT64_MAX);
    pipeline.submit(false);
    pipeline.round("source");
    was_killed = pipeline.kill_after_stores("store", stores, [&] { pipeline.round("store"); });
    pipeline.start({"store"});
    pipeline.run_until_idle();
    const size_t count = tracing.collect([&](const Sample& sample) {
      EXPECT_EQ(sample.head.status, Status::kOk);
      ASSERT_EQ(sample.head.hop_count, 1);
      EXPECT_EQ(sample.hops[0].port.view(), "store");
      EXPECT_GE(sample.hops[0].dequeued_ns, sample.head.enqueued_ns);
      EXPECT_THAT(sample.hops[0].answered_ns,
                  testing::AnyOf(0, testing::Ge(sample.hops[0].dequeued_ns)));
    });
    ASSERT_EQ(count, 1) << "killed after " << stores << " stores";
  }
}

}  // namespace
}  // namespace xseg
