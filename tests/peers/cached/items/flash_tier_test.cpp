#include "peers/cached/items/flash/flash_tier.hpp"

#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>

#include <gtest/gtest.h>

#include "tests/draws.hpp"
#include "tests/xtypes/test_cache.hpp"

namespace cached {
namespace {

TEST(FlashEntry, HasTheLowestSizeClassThatHoldsItsRecord) {
  for (uint64_t bytes = item_log::kHeaderBytes + 1; bytes < uint64_t{2} << 30;
       bytes += 1 + bytes / 1000) {
    const FlashEntry entry{0, static_cast<uint8_t>(FlashEntry::class_for(bytes)), 0};
    ASSERT_LE(entry.least_bytes(), bytes);
    ASSERT_GE(entry.most_bytes(), bytes);
    ASSERT_LE(entry.most_bytes(), bytes + bytes / 8);
  }
}

TEST(FlashShape, AddressesEveryRegionOfFilesOfAnySize) {
  for (uint64_t bytes = uint64_t{64} << 20; bytes <= uint64_t{32} << 40; bytes += bytes / 3) {
    const FlashShape shape({{"a", bytes}, {"b", bytes / 2}}, 1 << 20, 4, 64 << 10);
    const uint64_t total = shape.places().size() * shape.region_bytes;
    ASSERT_LE(shape.places().size(), FlashShape::kMaxRegions);
    ASSERT_GT(total, bytes / 2 * 3 - 2 * shape.region_bytes);
    ASSERT_LE((total - 1) >> shape.align_shift, UINT32_MAX);
    ASSERT_EQ(shape.region_bytes % (uint64_t{1} << shape.align_shift), 0);
  }
}

// A cache and its flash tier, whose file is in memory too. All of it outlives a killed process.
class KilledFlashTier : public testing::Test {
 protected:
  static constexpr size_t kKeys = 6000;
  static constexpr size_t kFileBytes = size_t{256} << 20;

  // Each version of a key is a value that can be worked out again, or an erasure.
  struct Versions {
    std::array<std::atomic<uint32_t>, kKeys> begun;
    std::array<std::atomic<uint32_t>, kKeys> done;
    std::atomic<uint64_t> steps;
  };
  struct Opened {
    explicit Opened(std::span<std::byte> memory)
        : cache(memory, {xtypes::TestCache::kHasher, 1, 0, true, 16 << 10}),
          tier(*cache, {{{"", kFileBytes}}, 16 << 10, 1, cache->slab_bytes()}, 0, cache.now) {}

    xtypes::TestCache cache;
    FlashTier tier;
  };

  static std::optional<std::string> value_of(size_t key, uint32_t version) {
    const uint64_t mixed = xseg::hash_key(std::to_string(key), version);
    if (version == 0 || mixed % 8 == 0) return std::nullopt;
    return std::to_string(mixed).append((mixed >> 8) % 12'000, 'v');
  }

  char* place_of(const FlashLog& log, unsigned region, uint64_t offset) const {
    return reinterpret_cast<char*>(&file[log.place_of(region).offset + offset]);
  }

  [[noreturn]] void write_until_killed(uint64_t seed) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    Opened opened(memory);
    FlashLog& log = opened.tier.log();
    for (Draws draws(seed); versions.steps < 3 * kKeys; ++versions.steps) {
      while (!opened.tier.admit(16 << 10, opened.cache.now)) {
        const FlashLog::Extent extent = log.next_write();
        log.copy_out(extent.position, {place_of(log, extent.region, extent.offset), extent.bytes});
        log.note_written(extent);
      }
      const size_t number = draws.below(kKeys);
      const std::string key = std::to_string(number);
      if (const auto value = value_of(number, ++versions.begun.at(number))) {
        opened.cache.set(key, *value);
      } else if (!opened.cache.erase(key)) {
        opened.tier.forget(opened.cache.hasher(key));
      }
      versions.done.at(number) = versions.begun.at(number).load();
    }
    for (;;) ::pause();
  }

  std::optional<std::string> read(Opened& opened, const std::string& key) const {
    std::optional<std::string> value;
    opened.cache.with(key, [&](xtypes::Shard&, uint64_t, xtypes::Item item) {
      value.emplace();
      item.read_value([&](std::string_view piece) { *value += piece; });
    });
    const std::optional<FlashLocation> at = opened.tier.locate(opened.cache.hasher(key));
    if (value || !at) return value;
    const FlashLog& log = opened.tier.log();
    std::string bytes;
    if (!log.read_buffer(at->position, at->entry.most_bytes(), bytes))
      bytes.assign(place_of(log, at->region, at->offset), at->entry.most_bytes());
    const item_log::Head head = item_log::read_head(bytes, log.salt_at(at->position)).value();
    return std::string(item_log::read_value(bytes, head).value());
  }

  xtypes::Pages memory{size_t{16} << 20};
  xtypes::Pages file{kFileBytes};
  xtypes::Pages shared{sizeof(Versions)};
  Versions& versions = *reinterpret_cast<Versions*>(shared.data());
};

TEST_F(KilledFlashTier, HasEveryChangeThatWasCompleteAndNoOldValue) {
  for (uint64_t round = 1; round <= 60; ++round) {
    const uint64_t enough =
        std::min<uint64_t>(versions.steps + (round == 1 ? kKeys : 100), 3 * kKeys);
    const pid_t child = xseg::checked(::fork(), "fork");
    if (child == 0) write_until_killed(round);
    int status = 0;
    while (versions.steps < enough)
      ASSERT_EQ(::waitpid(child, &status, WNOHANG), 0) << "it ended by itself: " << status;
    ::kill(child, SIGKILL);
    ::waitpid(child, &status, 0);

    Opened opened(memory);
    for (size_t number = 0; number < kKeys; ++number) {
      const uint32_t begun = versions.begun.at(number);
      const uint32_t done = versions.done.at(number);
      if (begun == done && round % 20 != 0) continue;
      const std::optional<std::string> found = read(opened, std::to_string(number));
      const uint32_t version = found == value_of(number, begun) ? begun : done;
      ASSERT_EQ(found, value_of(number, version)) << "key " << number << " in round " << round;
      versions.begun.at(number) = versions.done.at(number) = version;
    }
    ASSERT_EQ(opened.cache->stats().evicted, 0);
  }
  EXPECT_GT(Opened(memory).tier.items(), kKeys / 4);
}

TEST_F(KilledFlashTier, NeitherAnEvictionNorACompactionBringsAFlushedItemBack) {
  Opened opened(memory);
  FlashLog& log = opened.tier.log();
  const auto set = [&](const std::string& prefix, size_t count) {
    for (size_t number = 0; number < count; ++number) {
      while (!opened.tier.admit(16 << 10, opened.cache.now)) log.note_written(log.next_write());
      opened.cache.set(prefix + std::to_string(number), std::string(10'000, 'v'));
    }
  };
  const auto has = [&](const std::string& key) {
    return opened.cache.get(key) || opened.tier.find(opened.cache.hasher(key), key);
  };
  set("old:", 2000);
  const FlashLocation first = opened.tier.locate(opened.cache.hasher("old:1")).value();
  ASSERT_FALSE(opened.tier.locate(opened.cache.hasher("old:1999")));
  ASSERT_EQ(opened.cache->flush_prefix("old:", opened.cache.now),
            xtypes::Xcache::PrefixFlush::kDone);
  const item_log::Head head{.key = "old:1", .value_size = 10'000};
  ASSERT_TRUE(opened.tier.rescue(first, head, std::string(head.record_bytes(), '\0')));
  set("old:", 1);
  set("new:", 2000);
  EXPECT_TRUE(opened.tier.locate(opened.cache.hasher("old:0")) && has("old:0"));
  for (size_t number = 1; number < 2000; ++number)
    ASSERT_FALSE(has("old:" + std::to_string(number)));
}

}  // namespace
}  // namespace cached
