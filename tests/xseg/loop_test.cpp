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
class Tally : public Peer {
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
                      [](unsigned) { return std::make_unique<Tally>(); });
  const Threads middle(segment, {"middle", "store", 2}, {}, forwarder);
  const Threads spare(segment, {"spare", "", 2}, {}, forwarder);
  const Threads source(segment, {"source", "middle", 3}, originator(),
                       [&](unsigned thread) { return std::make_unique<Source>(thread, done); });
  for (int changes = 0; changes < 20 || !done.try_wait(); ++changes) {
    plug(segment, "spare", changes % 2 == 0 ? "source" : "middle", std::chrono::minutes(2));
    unplug(segment, "spare", std::chrono::minutes(2));
  }
}

}  // namespace
}  // namespace xseg
