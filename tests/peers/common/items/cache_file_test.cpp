#include "peers/common/items/cache_file.hpp"

#include <sys/mman.h>

#include <cstdio>

#include <gmock/gmock.h>

#include "peers/common/items/open_state.hpp"
#include "tests/xtypes/test_cache.hpp"

namespace items {
namespace {

using testing::HasSubstr;
using xtypes::CacheHeader;

constexpr size_t kBytes = size_t{2} << 20;

class CacheFile : public testing::Test {
 protected:
  using Kind = CacheFileContents::Kind;

  CacheFile() { resize(kBytes); }

  void resize(size_t bytes) const { ASSERT_EQ(::ftruncate(fd, static_cast<off_t>(bytes)), 0); }
  void fill() {
    header.discard();
    mark_in_use(fd, mapping.bytes());
    xtypes::TestCache(mapping.bytes(), {{xseg::hash_key, 42}, 1, 0}).set("key", "value");
  }
  CacheFileContents contents(size_t bytes = kBytes) const {
    return examine_cache_file(fd, bytes, "the file");
  }
  void expect(Kind kind, const std::string& reason = "", size_t bytes = kBytes) const {
    EXPECT_EQ(contents(bytes).kind, kind) << contents(bytes).reason;
    EXPECT_THAT(contents(bytes).reason, HasSubstr(reason));
  }

  std::unique_ptr<FILE, int (*)(FILE*)> file{std::tmpfile(), std::fclose};
  int fd = ::fileno(file.get());
  xseg::Mapping mapping{fd, kBytes};
  CacheHeader& header = CacheHeader::of(mapping.bytes());
};

TEST_F(CacheFile, HasASeedOnlyOnceItIsFinished) {
  expect(Kind::kNothing);
  fill();
  expect(Kind::kCache);
  EXPECT_EQ(contents().hash_seed, 42);
  header.discard();
  expect(Kind::kNothing);
  resize(0);
  expect(Kind::kNothing);
}

TEST_F(CacheFile, IsNotAFileOfAnotherKindThatBeginsWithZeroes) {
  mapping.bytes()[40'000] = std::byte{1};
  expect(Kind::kForeign, "the file is not a Skerry file");
  resize(0);
  ASSERT_EQ(::write(fd, "hi", 2), 2);
  expect(Kind::kForeign);
}

TEST_F(CacheFile, MustBeWholeAndOfAKnownVersion) {
  fill();
  resize(2 * kBytes);  // As a kill during a growth leaves it.
  expect(Kind::kCache);
  resize(kBytes + 1);
  expect(Kind::kDamaged, "has 2097153 bytes");
  resize(kBytes / 2);
  expect(Kind::kDamaged, "is cut short", kBytes / 2);
  header.extent.shards = 3;
  expect(Kind::kDamaged, "damaged header");
  ++header.version;
  expect(Kind::kUnsuitable, "has layout version 5, and this program reads 4");
  resize(5);
  expect(Kind::kDamaged, "is cut short, at 5 bytes");
}

TEST_F(CacheFile, SuitsAnotherSizeInPlaceOnlyIfItsShardsAndSlabsDo) {
  const auto suits = [](size_t made_mib, size_t mib) {
    return suits_in_place(
        {Kind::kCache, "", 0, xtypes::Geometry::of(made_mib << 20), made_mib << 20}, mib << 20);
  };
  EXPECT_TRUE(suits(64, 1024) && suits(64, 16) && suits(8192, 16'384));
  EXPECT_FALSE(suits(64, 2048) || suits(64, 8) || suits(8192, 16'385));
}

TEST_F(CacheFile, OutlivesABootOnlyIfItWasClosed) {
  fill();
  mark_closed(fd, mapping.bytes());
  expect(Kind::kCache);
  mark_in_use(fd, mapping.bytes());
  expect(Kind::kCache);
  header.open_state.boot.front() = 'x';
  expect(Kind::kUnsuitable, "was not closed cleanly before the machine restarted");
}

// With damage to a record as well, no change to the header may lead to a start without checks.
TEST_F(CacheFile, IsFoundDamagedWhateverHappensToItsHeader) {
  fill();
  mark_closed(fd, mapping.bytes());
  const std::string_view text(reinterpret_cast<char*>(mapping.bytes().data()), kBytes);
  mapping.bytes()[text.find("keyvalue")] = std::byte{'K'};
  const std::vector<std::byte> closed(mapping.bytes().begin(), mapping.bytes().end());
  const auto is_found_damaged = [&] {
    const Kind kind = contents().kind;
    const bool is_found =
        kind == Kind::kDamaged ||
        (kind == Kind::kCache && repair_if_closed(fd, mapping.bytes(), {xseg::hash_key, 42}));
    std::copy_n(closed.begin(), 64 << 10, mapping.bytes().begin());
    return is_found;
  };
  for (size_t bit = 0; bit < 8 * sizeof header; ++bit) {
    mapping.bytes()[bit / 8] ^= std::byte{1} << bit % 8;
    ASSERT_TRUE(is_found_damaged()) << bit;
  }
  for (const std::byte filler : {std::byte{0}, std::byte{0xff}}) {
    for (size_t start = 0; start < sizeof header; start += 8) {
      for (size_t end = start + 8; end <= sizeof header + 8; end += 8) {
        std::ranges::fill(mapping.bytes().subspan(start, end - start), filler);
        ASSERT_TRUE(is_found_damaged()) << start << " to " << end;
      }
    }
  }
}

}  // namespace
}  // namespace items
