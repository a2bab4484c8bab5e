#include <latch>
#include <map>
#include <thread>

#include <gtest/gtest.h>

#include "tests/draws.hpp"
#include "tests/xseg/test_threads.hpp"
#include "xseg/admin/rewire.hpp"

namespace xseg {
namespace {

// Counts each key's requests, and answers with the count.
class CountingStore : public Peer {
  void on_request(Request request) override {
    const uint64_t count = ++counts_[std::string(request.key())];
    respond(std::move(request), {.status = Status::kOk, .number = count});
  }

  std::map<std::string, uint64_t> counts_;
};

// Sends bursts on keys of its own. A request that is lost, doubled, out of order or served by the
// wrong thread gets the wrong count.
class Source : public Peer {
 public:
  Source(unsigned number, std::latch& done) : number_(number), draws_(number), done_(done) {}

 private:
  void on_reply(const Request& reply) override {
    EXPECT_EQ(reply.result().number, reply.tag());
    if (--in_flight_ == 0 && bursts_left_ == 0) done_.count_down();
  }

  bool on_turn() override {
    if (in_flight_ != 0 || bursts_left_ == 0) return false;
    --bursts_left_;
    // Sometimes long enough for the others to fall asleep, so that doorbells are needed.
    if (draws_.one_in(4)) std::this_thread::sleep_for(std::chrono::microseconds(draws_.below(200)));
    for (size_t left = 1 + draws_.any_scale(limits::kPoolSlots - 1); left != 0;
         --left, ++in_flight_) {
      const std::string key = std::to_string(number_) + "/" + std::to_string(draws_.below(20));
      const KeyHash hash = loop().binding().segment().hash(key);
      EXPECT_TRUE(submit({{.key = key}, hash, 0, 0, ++counts_[key]}));
    }
    return false;
  }

  unsigned number_;
  Draws draws_;
  std::latch& done_;
  std::map<std::string, uint32_t> counts_;
  size_t in_flight_ = 0;
  size_t bursts_left_ = 1000;
};

TEST(LoopThreads, KeepEachKeyInOrderWhileAPortIsPluggedAndUnplugged) {
  const Segment segment = make_test_segment();
  std::latch done(3);
  const auto forwarder = [](unsigned) { return std::make_unique<Peer>(); };
  const Threads store(segment, {"store", "", 3}, by_key(),
                      [](unsigned) { return std::make_unique<CountingStore>(); });
  const Threads middle(segment, {"middle", "store", 2}, {}, forwarder);
  const Threads spare(segment, {"spare", "", 2}, {}, forwarder);
  const Threads source(segment, {"source", "middle", 3}, originator(),
                       [&](unsigned thread) { return std::make_unique<Source>(thread, done); });
  for (int changes = 0; changes < 20 || !done.try_wait(); ++changes) {
    plug(segment, "spare", changes % 2 == 0 ? "source" : "middle", std::chrono::minutes(2));
    unplug(segment, "spare", std::chrono::minutes(2));
  }
}

// Answers with 5,000 bytes, which it keeps under a ticket if they do not fit.
class TicketingStore : public Peer {
  void on_request(Request request) override {
    const std::string value(5000, 'v');
    const uint64_t ticket = request.ticket();
    if (request.room().size() >= value.size())
      return respond(std::move(request), {.status = Status::kOk, .value = value, .number = ticket});
    respond(std::move(request),
            {.status = Status::kNeedsRoom, .number = value.size(), .ticket = 7});
  }
};

// Runs some jobs, and counts the latch down after each.
class JobRunner : public Peer {
 public:
  using Job = std::function<Xjob<>(Loop&)>;

  JobRunner(std::vector<Job> jobs, std::latch& done) : jobs_(std::move(jobs)), done_(done) {}

 private:
  void on_start() override {
    for (const Job& job : jobs_) loop().spawn(run(job));
  }
  Xjob<> run(const Job& job) {
    Xjob<> running = job(loop());
    co_await running;
    done_.count_down();
  }

  std::vector<Job> jobs_;
  std::latch& done_;
};

void run_jobs(const std::vector<JobRunner::Job>& jobs, ptrdiff_t that_end) {
  const Segment segment = make_test_segment();
  std::latch done(that_end);
  const Threads store(segment, {"store"}, by_key(),
                      [](unsigned) { return std::make_unique<TicketingStore>(); });
  const Threads source(segment, {"source", "store"}, originator(),
                       [&](unsigned) { return std::make_unique<JobRunner>(jobs, done); });
  done.wait();
}

Xjob<> ask_with_too_little_room(Loop& loop) {
  const Command get{.key = "key"};
  const Submission submission{.command = get};
  const Result whole = co_await loop.calls().submit(submission);
  EXPECT_EQ(whole.value.size(), 5000);
  EXPECT_EQ(whole.number, 7);
  const Result refused = co_await loop.calls().submit(submission, 4999);
  EXPECT_EQ(refused.status, Status::kTooLarge);
}

TEST(LoopThreads, ACallAsksAgainWithMoreRoomAndTheTicket) {
  run_jobs({ask_with_too_little_room}, 1);
}

Xjob<> sleep_and_note(Loop& loop, int milliseconds, std::vector<int>& woken) {
  const int64_t start_ns = loop.now_ns();
  co_await loop.sleep_for(std::chrono::milliseconds(milliseconds));
  EXPECT_GE(loop.now_ns() - start_ns, int64_t{milliseconds} * 1'000'000);
  woken.push_back(milliseconds);
}

TEST(LoopThreads, SleepingJobsWakeInOrderOfTimeAndOneThatIsLeftIsDestroyed) {
  std::vector<int> woken;
  std::vector<JobRunner::Job> jobs;
  for (const int milliseconds : {30, 3'600'000, 10, 20})
    jobs.emplace_back(
        [milliseconds, &woken](Loop& loop) { return sleep_and_note(loop, milliseconds, woken); });
  run_jobs(jobs, 3);
  EXPECT_EQ(woken, (std::vector{10, 20, 30}));
}

}  // namespace
}  // namespace xseg
