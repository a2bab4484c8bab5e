#include "peers/common/items/store_file.hpp"

#include <sys/mman.h>

#include <cstdio>

#include <gmock/gmock.h>

#include "tests/xtypes/test_cache.hpp"

namespace items {
namespace {

using testing::HasSubstr;
using xtypes::CacheHeader;

constexpr size_t kBytes = size_t{2} << 20;

class StoreFile : public testing::Test {
 protected:
  StoreFile() { resize(kBytes); }

  void resize(size_t bytes) const { ASSERT_EQ(::ftruncate(fd, static_cast<off_t>(bytes)), 0); }
  void fill() {
    header.discard();
    mark_in_use(fd, mapping.bytes());
    xtypes::TestCache(mapping.bytes(), {{xseg::hash_key, 42}, 1, 0}).set("key", "value");
  }
  std::optional<uint64_t> seed(size_t bytes = kBytes) const {
    return seed_of_store(fd, bytes, "the file");
  }
  std::string refusal(size_t bytes = kBytes) const {
    try {
      seed(bytes);
    } catch (const xseg::Error& error) {
      return error.what();
    }
    return "none";
  }

  std::unique_ptr<FILE, int (*)(FILE*)> file{std::tmpfile(), std::fclose};
  int fd = ::fileno(file.get());
  xseg::Mapping mapping{fd, kBytes};
  CacheHeader& header = CacheHeader::of(mapping.bytes());
};

TEST_F(StoreFile, HasASeedOnlyOnceItIsFinished) {
  EXPECT_EQ(seed(), std::nullopt);
  fill();
  EXPECT_EQ(seed(), 42);
  header.discard();
  EXPECT_EQ(seed(), std::nullopt);
  resize(0);
  EXPECT_EQ(seed(), std::nullopt);
}

TEST_F(StoreFile, IsNotAFileOfAnotherKindThatBeginsWithZeroes) {
  mapping.bytes()[40'000] = std::byte{1};
  EXPECT_THAT(refusal(), HasSubstr("the file is not a Skerry file"));
  resize(0);
  ASSERT_EQ(::write(fd, "hi", 2), 2);
  EXPECT_THAT(refusal(), HasSubstr("the file is not a Skerry file"));
}

TEST_F(StoreFile, MustBeOfTheSameSizeAndVersion) {
  fill();
  EXPECT_EQ(refusal(2 * kBytes), "the file was made with -m 2, not -m 4");
  resize(kBytes + 1);
  EXPECT_THAT(refusal(), HasSubstr("has 2097153 bytes"));
  resize(kBytes / 2);
  EXPECT_THAT(refusal(kBytes / 2), HasSubstr("is cut short"));
  header.geometry.shards = 3;
  EXPECT_THAT(refusal(), HasSubstr("damaged header"));
  ++header.version;
  EXPECT_THAT(refusal(), HasSubstr("has layout version 2, and this program reads 1"));
  resize(9);
  EXPECT_THAT(refusal(), HasSubstr("is cut short, at 9 bytes"));
}

TEST_F(StoreFile, OutlivesABootOnlyIfItWasClosed) {
  fill();
  mark_closed(fd, mapping.bytes());
  header.custody.boot.front() = 'x';
  EXPECT_EQ(seed(), 42);
  mark_in_use(fd, mapping.bytes());
  EXPECT_EQ(seed(), 42);
  header.custody.boot.front() = 'x';
  EXPECT_THAT(refusal(), HasSubstr("was not closed cleanly before the machine restarted"));
}

}  // namespace
}  // namespace items
