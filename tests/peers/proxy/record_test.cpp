#include "peers/proxy/record/record.hpp"

#include <map>
#include <optional>
#include <set>

#include <gtest/gtest.h>

#include "tests/draws.hpp"
#include "tests/store_steps.hpp"
#include "tests/xtypes/pages.hpp"
#include "tests/xtypes/store_trace.hpp"

namespace proxy {
namespace {

constexpr size_t kRecordBytes = (sizeof(RecordHeader) / 4096 + 1) * 4096 + 8 * sizeof(KeyPage);

// The backends are named by single letters.
Record open_record(std::span<std::byte> memory, const std::string& backends, size_t replicas = 1) {
  BackendList list{.members = {}, .replicas = replicas};
  std::vector<std::string> addresses;
  for (const char backend : backends) {
    list.members.push_back({{backend}, 1, static_cast<BackendId>(addresses.size())});
    addresses.push_back({backend});
  }
  return {memory, list, addresses, 1};
}

// A proxy with no I/O, whose backends are maps from keys to versions.
class RecordModel : public testing::Test {
 protected:
  void start(const std::string& backends, size_t replicas) {
    record_.reset();
    record_ = std::make_unique<Record>(open_record(memory_, backends, replicas));
    down_.clear();
    for (const BackendId id : record_->listed()) catch_up(id);
  }

  void write(const std::string& key) {
    const Holders holders = record_->holders(key);
    record_->invalidations().add(RecordHeader::kUnlisted, key);
    record_->for_each_former_holder(key, holders,
                                    [&](BackendId id) { record_->invalidations().add(id, key); });
    latest_[key] = ++version_;
    for (const BackendId id : holders) {
      if (down_.contains(id)) {
        record_->invalidations().add(id, key);
      } else {
        items_of(id)[key] = version_;
      }
    }
  }

  void catch_up(BackendId id) {
    if ((*record_)[id].flush != PendingFlush::kNone) {
      items_of(id).clear();
      record_->note_flushed(id);
      ++flushes_;
    }
    while (record_->invalidations().pages_of(id) != 0) {
      for (const std::string& key : record_->invalidations().take_page(id)) items_of(id).erase(key);
      record_->invalidations().release_page(id);
    }
    down_.erase(id);
  }

  void expect_nothing_old() {
    for (const auto& [key, version] : latest_) {
      for (const BackendId id : record_->holders(key)) {
        const auto found = items_of(id).find(key);
        if (down_.contains(id) || found == items_of(id).end()) continue;
        ASSERT_EQ(found->second, version) << key << " on " << (*record_)[id].address.view();
      }
    }
  }

  // Lists, outages and writes at random. Returns how often a backend was flushed.
  size_t run(uint64_t seed, std::string names, size_t key_bytes, int steps) {
    Draws draws(seed);
    for (int step = 0; step < steps && !HasFailure(); ++step) {
      if (step == 0 || draws.one_in(2)) {
        for (char& name : names) std::swap(name, names[draws.below(names.size())]);
        start(names.substr(0, draws.between(2, names.size())), draws.between(1, 2));
      }
      const BackendId id = record_->listed()[draws.below(record_->listed().size())];
      if (draws.one_in(2)) {
        down_.insert(id);
      } else {
        catch_up(id);
      }
      for (size_t left = draws.any_scale(300); left != 0; --left) {
        write(std::to_string(draws.below(300)) + std::string(key_bytes, 'k'));
      }
      expect_nothing_old();
    }
    return flushes_;
  }

 private:
  std::map<std::string, int>& items_of(BackendId id) {
    return backends_[std::string((*record_)[id].address.view())];
  }

  xtypes::Pages memory_{kRecordBytes};
  std::unique_ptr<Record> record_;
  std::map<std::string, std::map<std::string, int>> backends_;
  std::map<std::string, int> latest_;
  std::set<BackendId> down_;
  int version_ = 0;
  size_t flushes_ = 0;
};

TEST_F(RecordModel, WithEnoughSpaceNoBackendIsFlushedOrHoldsAnOldValue) {
  EXPECT_EQ(run(1, "abcd", 0, 60), 0);
}

TEST_F(RecordModel, NoBackendHoldsAnOldValueWhenItsInvalidationsOverflow) {
  EXPECT_GT(run(2, "abcd", 240, 100), 0);
}

TEST_F(RecordModel, NoBackendHoldsAnOldValueWhenListsAreForgotten) {
  EXPECT_GT(run(3, "abcdefg", 0, 160), 0);
}

bool covers(Record& record, BackendId id, const std::string& key) {
  return record[id].flush == PendingFlush::kRequired ||
         std::ranges::count(record.invalidations().all_keys(id), key) != 0;
}

// A start turns a write intent into an invalidation, and invalidates written keys on a new backend.
TEST(ProxyRecord, AStartThatIsKilledAtAnyStoreForgetsNothing) {
  if (!kCanStepStores) GTEST_SKIP() << "this processor cannot be stepped";
  const xtypes::Pages memory(kRecordBytes);
  Record first = open_record(memory, "ab", 2);
  first.invalidations().add(RecordHeader::kUnlisted, "written");
  first.header().intents[3] = {.leader = first.listed()[0], .key_size = 1, .key = {'n'}};

  const xtypes::StoreTrace trace(memory, [&] { open_record(memory, "bc", 2); });
  ASSERT_GT(trace.stores(), 10);
  const xtypes::Pages left(kRecordBytes);
  trace.replay([&](size_t stores, std::span<const std::byte> state) {
    std::ranges::copy(state, left.begin());
    Record next = open_record(left, "bc", 2);
    EXPECT_TRUE(covers(next, next.listed()[0], "n")) << stores;
    EXPECT_TRUE(covers(next, next.listed()[1], "written")) << stores;
    EXPECT_TRUE(next.is_needed());
    return !HasFailure();
  });
}

}  // namespace
}  // namespace proxy
