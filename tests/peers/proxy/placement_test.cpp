#include "peers/proxy/placement.hpp"

#include <set>

#include <gtest/gtest.h>

#include "tests/draws.hpp"

namespace proxy {
namespace {

constexpr size_t kPlacedKeys = 100'000;

BackendList numbered_backends(BackendId count, size_t replicas = 1, Hash hash = Hash::kRendezvous) {
  BackendList list{.members = {}, .hash = hash, .replicas = replicas};
  for (BackendId id = 0; id < count; ++id) {
    list.members.push_back({"10.0.0." + std::to_string(id + 1), 1, id});
  }
  return list;
}

std::vector<BackendId> primaries_in(const BackendList& list) {
  const Placement placement(list);
  Draws draws(1);
  std::vector<BackendId> primaries(kPlacedKeys);
  for (BackendId& id : primaries) id = *placement.holders(draws.bytes(16)).begin();
  return primaries;
}

double share_of(BackendId id, const std::vector<BackendId>& primaries) {
  return static_cast<double>(std::ranges::count(primaries, id)) / kPlacedKeys;
}

TEST(ProxyPlacement, SharesAreEqualAndANewServerTakesOnlyItsOwn) {
  std::vector<BackendId> before(kPlacedKeys, 0);
  for (BackendId count = 2; count <= 7; ++count) {
    const std::vector<BackendId> after = primaries_in(numbered_backends(count));
    for (BackendId id = 0; id < count; ++id) EXPECT_NEAR(share_of(id, after), 1.0 / count, 0.005);
    for (size_t key = 0; key < kPlacedKeys; ++key) {
      ASSERT_TRUE(after[key] == before[key] || after[key] == count - 1);
    }
    before = after;
  }
}

TEST(ProxyPlacement, SharesFollowWeightsAndAHeavierServerTakesOnlyItsOwn) {
  BackendList list = numbered_backends(3);
  const std::vector<BackendId> before = primaries_in(list);
  list.members[1].weight = 6;
  const std::vector<BackendId> after = primaries_in(list);
  EXPECT_NEAR(share_of(1, after), 0.75, 0.005);
  for (size_t key = 0; key < kPlacedKeys; ++key) {
    ASSERT_TRUE(after[key] == before[key] || after[key] == 1);
  }
}

TEST(ProxyPlacement, AReplicaIsWhereTheKeyGoesWithoutItsPrimary) {
  for (const Hash hash : {Hash::kRendezvous, Hash::kKetama, Hash::kKetamaMd5}) {
    BackendList list = numbered_backends(5, 3, hash);
    const Placement all(list);
    std::ranges::reverse(list.members);
    list.members.pop_back();
    list.replicas = 2;
    const Placement fewer(list);
    Draws draws(2);
    for (int i = 0; i < 2000; ++i) {
      const std::string key = draws.bytes(draws.between(1, 250));
      const Holders holders = all.holders(key);
      std::vector<BackendId> expected(holders.begin(), holders.end());
      ASSERT_EQ(std::set(holders.begin(), holders.end()).size(), 3);
      std::erase(expected, 0);
      expected.resize(2);
      ASSERT_TRUE(std::ranges::equal(fewer.holders(key), expected));
    }
  }
}

// Proxies of different releases stand before the same backends.
TEST(ProxyPlacement, NeverChanges) {
  const Placement placement(numbered_backends(7, 2));
  std::string places;
  for (const char* key : {"a", "user:1", "user:2", "session:abcdef", "\xff\xfe", "0", "1", "2"}) {
    for (const BackendId id : placement.holders(key)) places += std::to_string(id);
  }
  EXPECT_EQ(places, "2104106415613524");
}

TEST(ProxyPlacement, KeysWithOneTagStayTogether) {
  BackendList list = numbered_backends(7);
  list.tag = "{}";
  const Placement placement(list);
  std::set<BackendId> tagged;
  std::set<BackendId> with_empty_tag;
  for (int i = 0; i < 100; ++i) {
    tagged.insert(*placement.holders(std::to_string(i) + "{user}" + std::to_string(i)).begin());
    with_empty_tag.insert(*placement.holders("{}" + std::to_string(i)).begin());
  }
  EXPECT_EQ(tagged, std::set{*placement.holders("user").begin()});
  EXPECT_EQ(with_empty_tag.size(), 7);
}

TEST(ProxyPlacement, CopiesTakeAllZonesFirstAndThePrimaryStays) {
  Draws draws(2);
  for (int round = 0; round < 60; ++round) {
    const auto count = static_cast<BackendId>(draws.between(2, 9));
    BackendList list = numbered_backends(count, draws.between(2, std::min<size_t>(count, 4)),
                                         static_cast<Hash>(draws.below(3)));
    const Placement plain(list);
    std::set<std::string> all_zones;
    for (BackendList::Member& member : list.members)
      all_zones.insert(member.zone = std::to_string(draws.below(3)));
    const Placement zoned(list);
    for (int keys = 0; keys < 100; ++keys) {
      const std::string key = draws.bytes(8);
      const Holders holders = zoned.holders(key);
      std::set<std::string> zones;
      for (const BackendId id : holders) zones.insert(list.members[id].zone);
      ASSERT_EQ(std::set(holders.begin(), holders.end()).size(), list.replicas);
      ASSERT_EQ(zones.size(), std::min(list.replicas, all_zones.size()));
      ASSERT_EQ(holders.front(), plain.holders(key).front());
    }
  }
}

}  // namespace
}  // namespace proxy
