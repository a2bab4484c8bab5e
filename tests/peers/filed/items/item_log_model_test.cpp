// An ItemLog beside a model, under power cuts, kills and failing calls.

#include <gtest/gtest.h>

#include "tests/peers/filed/items/test_log.hpp"

namespace filed {
namespace {

class Trial {
 public:
  Trial(uint64_t seed, size_t calls_for_a_failure) : draws_(seed), rarity_(calls_for_a_failure) {
    reopen();
  }

  void step() {
    const size_t choice = draws_.below(100);
    if (choice < 60) return change();
    if (choice < 70) return check_key(draws_.below(kKeys));
    commit();
    if (choice < 76) open_->log.set_time(++setup_.now);
    if (choice >= 76 && choice < 80) open_->log.sweep();
    if (choice >= 80 && choice < 92) open_->log.compact(draws_.one_in(2));
    if (choice >= 92 && choice < 94) flush_prefix();
    if (xtypes::PrefixTable::Swept swept; choice >= 94 && choice < 98)
      open_->log.sweep_flushed(swept);
    if (choice == 98) open_->log.close();
    if (choice >= 98) restart();
  }

  size_t images() const { return images_; }
  uint64_t copied_bytes() const { return copied_bytes_; }

 private:
  static constexpr size_t kKeys = 40;

  struct Version {
    std::string value{kMiss};
    xseg::Seconds expiry = xseg::kNever;
  };
  struct Key {
    Version committed;
    std::optional<Version> staged;
    std::vector<Version> possible;  // Not committed, but perhaps on the disk.
    bool may_be_flushed = false;
  };

  static std::string name_of(size_t key) { return "key" + std::to_string(key); }
  std::string_view seen(const Version& version) const {
    return xtypes::has_expired(version.expiry, setup_.now) ? kMiss : version.value;
  }

  void change() {
    const size_t key = draws_.any_scale(kKeys - 1);
    const std::string name = name_of(key);
    item_log::Head head{.key = name, .is_tombstone = draws_.one_in(5)};
    std::string value;
    if (!head.is_tombstone) {
      // Records of one size line up with those that they overwrite.
      value = draws_.bytes(draws_.one_in(4) ? 8 + draws_.any_scale(3000) : 40);
      head.value_size = value.size();
      if (draws_.one_in(4)) head.expiry = setup_.now + static_cast<xseg::Seconds>(draws_.below(4));
    }
    Status status = open_->log.append(head, value);
    if (status == Status::kPending) {
      commit();
      status = open_->log.append(head, value);
    }
    ASSERT_TRUE(status == Status::kOk || (rarity_ != 0 && status != Status::kPending));
    if (status != Status::kOk) return open_->log.set_time(++setup_.now);
    keys_[key].staged = head.is_tombstone ? Version{} : Version{value, head.expiry};
    keys_[key].possible.push_back(*keys_[key].staged);
    if (refused_since_commit_) {
      // The append has truncated what was refused.
      for (Key& other : keys_) other.possible.clear();
      keys_[key].possible.push_back(*keys_[key].staged);
      refused_since_commit_ = false;
    }
  }

  void commit() {
    if (std::ranges::none_of(keys_, [](const Key& key) { return key.staged.has_value(); })) return;
    refused_since_commit_ = open_->log.commit() != Status::kOk;
    for (Key& key : keys_) {
      if (!refused_since_commit_) {
        key.committed = key.staged.value_or(key.committed);
        key.possible.clear();
        key.may_be_flushed &= !key.staged;
      }
      key.staged.reset();
    }
  }

  // One that fails may take effect at a later start, on the records that were there before it.
  void flush_prefix() {
    const std::string prefix = name_of(draws_.any_scale(kKeys - 1));
    for (size_t key = 0; key < kKeys; ++key)
      keys_[key].may_be_flushed |= name_of(key).starts_with(prefix);
    const Status status = open_->log.flush_prefix(prefix);
    ASSERT_TRUE(status == Status::kOk || rarity_ != 0);
    for (size_t key = 0; key < kKeys && status == Status::kOk; ++key) {
      if (name_of(key).starts_with(prefix)) keys_[key] = {};
    }
  }

  void check_key(size_t key) {
    ASSERT_EQ(open_->get(name_of(key)), seen(keys_[key].staged.value_or(keys_[key].committed)));
  }

  // Returns the version of each key that a recovered log has, which must be one that it may have.
  std::array<Version, kKeys> check_recovered(TestLog& recovered) {
    std::array<Version, kKeys> found;
    uint64_t hits = 0;
    for (size_t key = 0; key < kKeys; ++key) {
      const std::string value = recovered.get(name_of(key));
      const auto matches = [&](const Version& version) { return seen(version) == value; };
      const auto possible = std::ranges::find_if(keys_[key].possible, matches);
      found[key] = possible != keys_[key].possible.end() ? *possible : keys_[key].committed;
      if (keys_[key].may_be_flushed && value == kMiss) found[key] = {};
      EXPECT_TRUE(matches(found[key])) << name_of(key);
      if (value != kMiss) ++hits;
    }
    EXPECT_EQ(recovered.log.stats().items, hits);
    EXPECT_EQ(recovered.log.stats().damaged, 0U);
    return found;
  }

  Status on_change() {
    if (draws_.one_in(8)) {
      const std::unique_ptr<SimulatedFolder> image = folder_->after_power_cut(draws_);
      TestLog recovered(*image, setup_);
      check_recovered(recovered);
      ++images_;
    }
    // Failures come in runs, so that the handling of one meets another.
    is_failing_ = open_ && rarity_ != 0 && draws_.one_in(is_failing_ ? 2 : rarity_);
    if (!is_failing_) return Status::kOk;
    return draws_.one_in(2) ? Status::kNoSpace : Status::kStoreError;
  }

  // A kill, or a power cut.
  void restart() {
    copied_bytes_ += open_->log.stats().copied_bytes;
    open_.reset();
    if (draws_.one_in(2)) folder_ = folder_->after_power_cut(draws_);
    reopen();
  }

  void reopen() {
    folder_->on_change = [this] { return on_change(); };
    open_ = std::make_unique<TestLog>(*folder_, setup_);
    const std::array<Version, kKeys> found = check_recovered(*open_);
    for (size_t key = 0; key < kKeys; ++key) keys_[key] = {found[key], {}, {}, false};
    refused_since_commit_ = false;
  }

  Draws draws_;
  size_t rarity_;  // Zero if no call fails.
  TestLog::Setup setup_{.region_bytes = 4096};
  std::unique_ptr<SimulatedFolder> folder_ = std::make_unique<SimulatedFolder>();
  std::unique_ptr<TestLog> open_;
  std::array<Key, kKeys> keys_;
  bool refused_since_commit_ = false;
  bool is_failing_ = false;
  size_t images_ = 0;
  uint64_t copied_bytes_ = 0;
};

void run_trials(size_t calls_for_a_failure) {
  size_t images = 0;
  uint64_t copied_bytes = 0;
  for (uint64_t seed = 0; seed < (kIsSanitized ? 3 : 30); ++seed) {
    SCOPED_TRACE(seed);
    Trial trial(seed, calls_for_a_failure);
    for (int step = 0; step < 800 && !testing::Test::HasFailure(); ++step) trial.step();
    images += trial.images();
    copied_bytes += trial.copied_bytes();
  }
  EXPECT_GT(images, 100U);
  EXPECT_GT(copied_bytes, 0U);
}

TEST(ItemLogModel, KeepsEveryCommitAcrossPowerCuts) { run_trials(0); }

TEST(ItemLogModel, KeepsEveryCommitWhileCallsFail) { run_trials(20); }

}  // namespace
}  // namespace filed
