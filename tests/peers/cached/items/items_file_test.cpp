#include "peers/cached/items/items_file.hpp"

#include <fcntl.h>

#include <cstdio>
#include <future>

#include <gmock/gmock.h>

#include "tests/xtypes/test_cache.hpp"

namespace cached {
namespace {

using testing::HasSubstr;
using testing::ThrowsMessage;
using xtypes::CacheHeader;
using xtypes::Xcache;

constexpr size_t kBytes = size_t{8} << 20;

class ItemsFileThreads : public testing::Test {
 protected:
  ItemsFileThreads() { EXPECT_EQ(::ftruncate(fd, kBytes), 0); }

  // Each has a description of its own, as another process would.
  ItemsFile run() const {
    const std::string path = "/proc/self/fd/" + std::to_string(fd);
    return {xseg::Fd(::open(path.c_str(), O_RDWR | O_CLOEXEC)), options};
  }
  uint64_t store_in(Xcache& cache) const {
    const xtypes::NewItem item{options.cache.hasher("key"), "key", 0, 0, xtypes::kNever};
    const xtypes::Shard::Reservation room = cache.reserve(item, 1000);
    return cache.shard_of(item.hash).store(item, 1000, [](xtypes::ValueWriter&) {});
  }
  void expect_refusal(const std::string& reason) const {
    const std::vector<std::byte> before(mapping.bytes().begin(), mapping.bytes().end());
    EXPECT_THAT([&] { run(); }, ThrowsMessage<xseg::Error>(HasSubstr(reason)));
    EXPECT_TRUE(std::ranges::equal(before, mapping.bytes()));
  }

  ItemsFile::Options options{"the file", kBytes, false, {xtypes::TestCache::kHasher, 1, 0},
                             {},         true};
  std::unique_ptr<FILE, int (*)(FILE*)> file{std::tmpfile(), std::fclose};
  int fd = ::fileno(file.get());
  xseg::Mapping mapping{fd, kBytes};
  CacheHeader::OpenState& open_state = CacheHeader::of(mapping.bytes()).open_state;
};

TEST_F(ItemsFileThreads, PassesToASuccessorThatWaits) {
  ItemsFile first = run();
  Xcache& cache = first.acquire();
  ItemsFile second = run();
  auto taken = std::async(std::launch::async, [&] { return second.acquire().stats().items; });
  store_in(cache);
  first.close();
  EXPECT_EQ(taken.get(), 1);
  EXPECT_EQ(open_state.is_closed, 0);
  second.close();
  EXPECT_NE(open_state.is_closed, 0);
}

TEST_F(ItemsFileThreads, IsLeftUntouchedIfRefusedAndCanThenStartEmpty) {
  const uint64_t cas = store_in(run().acquire());
  ++options.cache.hasher.seed;
  expect_refusal("another hash seed. To overwrite it, add --start-empty.");
  open_state.boot.front() = 'x';
  expect_refusal("not closed cleanly");

  options.starts_empty = true;
  ItemsFile next = run();
  Xcache& cache = next.acquire();
  EXPECT_EQ(cache.stats().items, 0);
  EXPECT_GT(store_in(cache), cas);
}

}  // namespace
}  // namespace cached
