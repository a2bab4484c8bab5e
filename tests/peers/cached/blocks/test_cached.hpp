#pragma once

#include <map>
#include <mutex>

#include "peers/cached/combined_server.hpp"
#include "peers/common/storage/settings.hpp"
#include "tests/draws.hpp"
#include "tests/xseg/test_threads.hpp"
#include "tests/xtypes/pages.hpp"
#include "xseg/client.hpp"

namespace cached {

// The contents and the failure rate of an in-memory store. Hold the mutex to read or change them.
struct TestDisk {
  using Objects = std::map<std::string, std::string, std::less<>>;

  struct Seen {
    bool operator==(const Seen&) const = default;

    xseg::Op op;
    uint64_t offset;
    size_t length;
  };

  std::mutex mutex;
  Objects live;
  Objects durable;
  size_t fails_one_in = 0;  // Zero is never. A change that fails may be done in part.
  std::vector<Seen> seen;   // The reads and writes, as they arrive.
};

// A real cached with two threads, before a store that answers in any order that a store may.
class TestCached {
 public:
  TestCached(Shape shape, WritePolicy policy, uint64_t seed, const BlockCache::Settings& settings);
  // A file with dirty data would keep the segment from being removed.
  ~TestCached() { segment_.directory().remove_file(kBucketFile); }

  // Ends cached with no flush, and starts another on its buckets.
  void restart();
  void set_policy(WritePolicy policy) { file_.header().policy = policy; }
  uint64_t dirty_bytes() const { return file_.header().start.dirty_bytes; }
  xseg::Client& client() { return *client_; }

  template <typename Act>
  auto with_disk(Act act) {
    const std::lock_guard lock(disk_.mutex);
    return act(disk_);
  }

 private:
  static constexpr const char* kBucketFile = "test.buckets";

  xseg::Segment segment_ = xseg::make_test_segment();
  BlockCache::Settings settings_;
  TestDisk disk_;
  xseg::Threads store_;
  xtypes::Pages item_memory_{size_t{8} << 20};
  xtypes::Xcache items_;
  FlushTracker flushes_;
  BucketFile file_;
  std::optional<BlockCache> cache_;
  std::optional<xseg::Threads> cached_;
  std::optional<xseg::Client> client_;
};

}  // namespace cached
