#include "xtypes/xhash.hpp"

#include <map>
#include <numeric>
#include <set>
#include <vector>

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "tests/draws.hpp"
#include "tests/store_steps.hpp"
#include "tests/xtypes/pages.hpp"
#include "tests/xtypes/store_trace.hpp"

namespace xtypes {
namespace {

// An index with pages to draw on, and a model of what it should hold.
class Index {
 public:
  explicit Index(Xhash::Shape shape)
      : state_(Xhash::state_bytes(shape)),
        lines_(shape.page_bytes / sizeof(Line) * shape.max_pages),
        free_pages_(shape.max_pages),
        index_(state_.data(), lines_.front().bytes.data(), shape,
               [this](Ref ref) { return model.at(ref); }) {
    std::iota(free_pages_.begin(), free_pages_.end(), 0);
  }

  // Returns how many entries had to make way.
  size_t insert(uint64_t hash) {
    const Ref ref{++last_ref_};
    model[ref] = hash;
    if (index_.wants_page(hash)) {
      index_.add_page(free_pages_.at(free_pages_.size() - 1));
      free_pages_.pop_back();
    }
    size_t displaced = 0;
    for (Ref other{}; (other = index_.insert(hash, ref)) != Ref::kNone; ++displaced) erase(other);
    return displaced;
  }
  void erase(Ref ref) {
    index_.erase(model.at(ref), ref);
    model.erase(ref);
  }
  void rename(Ref ref) {
    const Ref fresh{++last_ref_};
    index_.replace(model[fresh] = model.at(ref), ref, fresh);
    model.erase(ref);
  }
  bool shrink() {
    const std::optional<uint32_t> page = index_.shrink();
    if (page) free_pages_.push_back(*page);
    return page.has_value();
  }
  void clear() {
    index_.clear([this](uint32_t page) { free_pages_.push_back(page); });
    model.clear();
  }

  bool holds(uint64_t hash, Ref ref) const {
    return index_.find(hash, [&](Ref other) { return other == ref; }) == ref;
  }
  bool holds_all() const {
    return std::all_of(model.begin(), model.end(),
                       [&](const auto& entry) { return holds(entry.second, entry.first); });
  }
  Ref any(Draws& draws) const {
    const auto found = model.lower_bound(static_cast<Ref>(draws.below(last_ref_)));
    return (found == model.end() ? model.begin() : found)->first;
  }
  size_t pages() const { return index_.pages(); }
  size_t pages_in_all() const { return pages() + free_pages_.size(); }

  std::map<Ref, uint64_t> model;

 private:
  struct alignas(64) Line {
    std::array<std::byte, 64> bytes;
  };

  std::vector<std::byte> state_;
  std::vector<Line> lines_;
  std::vector<uint32_t> free_pages_;
  Xhash index_;
  uint32_t last_ref_ = 0;
};

RC_GTEST_PROP(Xhash, BehavesLikeAMapEvenWhenHashesCollide, (uint64_t seed)) {
  const Xhash::Shape shape{size_t{64} << *rc::gen::inRange(0, 8), *rc::gen::inRange(1U, 20U)};
  const uint64_t usable_bits =
      *rc::gen::element<uint64_t>(UINT64_MAX, 0xffff'0000'0000, 0x0003'0000'ffff, 0);
  Draws draws(seed);
  Index index(shape);
  for (int step = 0; step < 3000; ++step) {
    const bool growing = step % 1500 < 1000;
    if (index.model.empty() || draws.below(10) < (growing ? 7U : 1U)) {
      index.insert(draws.below(UINT64_MAX) & usable_bits);
    } else if (draws.one_in(1000)) {
      index.clear();
    } else if (draws.one_in(20)) {
      index.shrink();
    } else {
      const Ref ref = index.any(draws);
      const uint64_t hash = index.model.at(ref);
      draws.one_in(4) ? index.rename(ref) : index.erase(ref);
      RC_ASSERT(!index.holds(hash, ref));
    }
    if (step % 250 == 249) RC_ASSERT(index.holds_all());
  }
  RC_ASSERT(index.pages_in_all() == shape.max_pages);
}

// Pages so small that a few hundred steps shed and merge many times, and that every stop of every
// recovery can be checked. The state and the pages are in one piece of memory.
class XhashStopped : public testing::Test {
 protected:
  static constexpr Xhash::Shape kShape{256, 8};
  using Entries = std::multiset<Ref>;

  // A quarter of the hashes share a home, so that entries overflow into other buckets.
  static uint64_t hash_of(Ref ref) {
    const uint64_t hash = static_cast<uint32_t>(ref) * uint64_t{0x9e37'79b9'7f4a'7c15};
    return (hash >> 20) % 4 == 0 ? hash & ~uint64_t{3} : hash;
  }
  static Xhash index_in(const Pages& in) { return {in.data(), &in[1024], kShape, hash_of}; }

  static Entries entries_of(const Xhash& index) {
    Entries entries;
    index.for_each([&](Ref ref) {
      EXPECT_TRUE(index.holds(hash_of(ref), ref));
      entries.insert(ref);
    });
    EXPECT_EQ(index.size(), entries.size());
    EXPECT_EQ(pages_of(index).size(), index.pages());
    return entries;
  }
  static std::set<uint32_t> pages_of(const Xhash& index) {
    std::set<uint32_t> pages;
    index.for_each_page([&](uint32_t number) { pages.insert(number); });
    return pages;
  }

  void stop_at_each_store(const std::function<void()>& act) {
    const Entries before = entries_of(index);
    const StoreTrace trace(memory, act);
    const Entries after = entries_of(index);
    trace.replay([&](size_t, std::span<const std::byte> state) {
      std::ranges::copy(state, left.begin());
      const StoreTrace recovery(left, [&] { index_in(left).recover(); });
      const Entries found = entries_of(index_in(left));
      EXPECT_TRUE(found == before || found == after);
      recovery.replay([&](size_t, std::span<const std::byte> again) {
        std::ranges::copy(again, left.begin());
        index_in(left).recover();
        EXPECT_EQ(entries_of(index_in(left)), found);
        return !HasFailure();
      });
      return !HasFailure();
    });
  }

  Pages memory{4096};
  Pages left{4096};
  Xhash index = index_in(memory);
};

TEST_F(XhashStopped, AtEachStoreOfGrowingAndShrinkingAndOfRecovery) {
  if (!kCanStepStores) GTEST_SKIP() << "stepping is written for x86-64 only";
  constexpr uint32_t kEntries = 100;
  for (uint32_t number = 1; number <= kEntries; ++number) {
    const Ref ref{number};
    stop_at_each_store([&] {
      if (index.wants_page(hash_of(ref))) index.add_page(index.pages());
      ASSERT_EQ(index.insert(hash_of(ref), ref), Ref::kNone);
    });
  }
  EXPECT_GE(index.pages(), 4);
  for (uint32_t number = 1; number <= kEntries; ++number) {
    stop_at_each_store([&] {
      index.erase(hash_of(Ref{number}), Ref{number});
      index.shrink();
    });
  }
  EXPECT_EQ(index.pages(), 1);
}

TEST(Xhash, StaysDenseAsItGrowsAndShrinks) {
  constexpr size_t kPageBytes = 16384;
  Index index({kPageBytes, 128});
  Draws draws(1);
  for (size_t count = 1; count <= 100'000; ++count) {
    ASSERT_EQ(index.insert(draws.below(UINT64_MAX)), 0);
    ASSERT_LE(index.pages() * kPageBytes, 10 * count + 2 * kPageBytes) << count;
  }
  while (index.model.size() > 10'000) index.erase(index.any(draws));
  while (index.shrink()) {
  }
  EXPECT_LE(index.pages() * kPageBytes, 24 * index.model.size());
  EXPECT_TRUE(index.holds_all());
}

}  // namespace
}  // namespace xtypes
