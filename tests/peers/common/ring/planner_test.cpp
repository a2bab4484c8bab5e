#include <set>

#include <gtest/gtest.h>

#include "peers/common/ring/health.hpp"
#include "peers/common/ring/list_json.hpp"
#include "peers/common/ring/shares.hpp"
#include "tests/peers/common/ring/test_lists.hpp"

namespace ring {
namespace {

List with_node(const List& list, const Contact& node) {
  return settled(list, [&](List& draft) { split(draft, draft.members.size() - 1, node); });
}

// The part of the ring that is copied until the moves that follow from a change have ended.
double copied_after(const List& old, const std::function<void(List&)>& change) {
  double copied = 0;
  for (List list = next_version(old, change); list.has_moves();
       list = next_version(list, finish_moves)) {
    for (const Cell& cell : list.cells) {
      for (const size_t member : cell.target)
        copied += cell.is_new_to(member) ? list.range_of(cell).share() : 0;
    }
  }
  return copied;
}

class RingPlanner : public testing::TestWithParam<size_t> {
 protected:
  List founded(size_t zones = 0) const {
    return first_list(test_node(1, zones), {.copies = GetParam()});
  }
};

TEST_P(RingPlanner, KeepsSharesEvenAndMovesLittle) {
  List list = founded();
  for (Token nodes = 2; nodes <= 12; ++nodes) {
    const double fair = std::min(1.0, static_cast<double>(GetParam()) / static_cast<double>(nodes));
    EXPECT_LE(copied_after(list, [&](List& draft) { split(draft, nodes - 2, test_node(nodes)); }),
              1.3 * fair);
    list = with_node(list, test_node(nodes));
    EXPECT_LE(Health(list).imbalance, 1.1) << nodes;
    for (size_t dead = 0; dead < nodes; ++dead) {
      const Health after(settled(list, [&](List& draft) { fail(draft, dead, Liveness::kDead); }));
      EXPECT_LE(after.imbalance, 1.1) << nodes << " without " << dead;
    }
  }
}

TEST_P(RingPlanner, PutsNoTwoCopiesInOneZone) {
  List list = founded(3);
  for (Token nodes = 2; nodes <= 12; ++nodes) {
    list = with_node(list, test_node(nodes, 3));
    EXPECT_EQ(Health(list).sharing_a_zone, 0) << nodes;
    EXPECT_TRUE(nodes % 3 != 0 || Health(list).imbalance <= 1.1) << nodes;
  }
}

TEST_P(RingPlanner, PutsNoTwoCopiesOnOneHost) {
  List list = founded();
  for (Token nodes = 2; nodes <= 6; ++nodes) {
    Contact node = test_node(nodes);
    node.host = (nodes + 1) / 2;
    list = with_node(list, node);
  }
  for (const Cell& cell : list.cells) {
    std::set<uint64_t> hosts;
    for (const size_t member : cell.holders) hosts.insert(list.members[member].contact.host);
    EXPECT_EQ(hosts.size(), GetParam());
  }
}

TEST_P(RingPlanner, GivesSharesByWeight) {
  List list = founded();
  for (Token nodes = 2; nodes <= 8; ++nodes) {
    Contact node = test_node(nodes);
    node.weight = nodes == 5 ? 2 : 1;
    list = with_node(list, node);
  }
  EXPECT_NEAR(shares_of(list)[4].mastered, 2.0 / 9, 0.02);
  EXPECT_LE(Health(list).imbalance, 1.1);
}

INSTANTIATE_TEST_SUITE_P(Copies, RingPlanner, testing::Values(1, 2, 3));

TEST(RingListSize, AThousandNodesFitInEtcdAtFullSize) {
  const auto node = [](Token number) {
    Contact contact = test_node(number, 3);
    contact.name = "skerry-" + std::to_string(number) + ":7400";
    contact.address = "skerry-" + std::to_string(number) + ".skerry.cache.svc.cluster.local:7400";
    contact.client_address = contact.address + "0";
    contact.client_ip = "10.100.100.100";
    return contact;
  };
  List list = next_version(first_list(node(1), {.copies = 3}), [&](List& draft) {
    for (Token nodes = 2; nodes <= 1000; ++nodes) split(draft, nodes - 2, node(nodes));
  });
  size_t largest = 0;
  for (; list.has_moves(); list = next_version(list, finish_moves))
    largest = std::max(largest, json_of(list, false).size());
  EXPECT_LE(Health(list).imbalance, 1.1);
  list = next_version(list, [](List& draft) {
    for (size_t member = 0; member < 1000; member += 3) fail(draft, member, Liveness::kSilent);
  });
  largest = std::max(largest, json_of(list, false).size());
  RecordProperty("bytes", std::to_string(largest));
  EXPECT_LT(largest, size_t{1536} << 10);
}

}  // namespace
}  // namespace ring
