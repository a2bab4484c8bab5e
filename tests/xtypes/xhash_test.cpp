#include "xtypes/xhash.hpp"

#include <map>
#include <numeric>
#include <vector>

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "tests/draws.hpp"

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
