#include "peers/filed/objects/object_files.hpp"

#include <bitset>
#include <climits>

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

namespace filed {
namespace {

TEST(ObjectFileName, IsPinned) {
  EXPECT_EQ(file_name_of("disk0.0000002a"), "disk0.0000002a");
  EXPECT_EQ(file_name_of("../etc/passwd"), "%2E.%2Fetc%2Fpasswd");
  EXPECT_EQ(file_name_of("."), "%2E");
  EXPECT_EQ(file_name_of(std::string("a\0%\xff", 4)), "a%00%25%FF");
  EXPECT_EQ(file_name_of(std::string(250, '/')).substr(147),
            "%2F%%736ed68addd768ec771994fe701c4c4f809147a2fa79ffca3260c0516998489f");
}

RC_GTEST_PROP(ObjectFileName, StaysInItsFolderAndIsItsOwn, (const std::string& tail, char last)) {
  const std::string object = std::string(*rc::gen::inRange<size_t>(0, 150), '/') + tail + last;
  const std::string name = file_name_of(object);
  RC_ASSERT(name.size() <= size_t{NAME_MAX});
  RC_ASSERT(name.front() != '.');
  RC_ASSERT(name.find_first_of(std::string_view("/\0", 2)) == std::string::npos);
  std::string other = object;
  other.back() = static_cast<char>(last ^ 1);
  RC_ASSERT(file_name_of(other) != name);
  RC_ASSERT(file_name_of(name) != name || name == object);
}

TEST(UnsyncedWrites, ReportAFailureOnceToEachKindOfFlush) {
  UnsyncedWrites writes(false);
  writes.report_later("a", Status::kStoreError);
  EXPECT_EQ(writes.take_report("b"), Status::kOk);
  for (const Status expected : {Status::kStoreError, Status::kOk}) {
    EXPECT_EQ(writes.take_report_for_all(), expected);
    EXPECT_EQ(writes.take_report("a"), expected);
  }
}

// The model has a bit for each byte of one object.
RC_GTEST_PROP(UnsyncedWrites, KnowExactlyWhichBytesAreLost, (const std::vector<uint16_t>& steps)) {
  UnsyncedWrites writes(false);
  std::bitset<16> waiting;
  std::bitset<16> syncing;
  std::bitset<16> lost;
  bool is_syncing = false;
  for (const unsigned step : steps) {
    const unsigned kind = step % 8;
    if (kind < 4) {
      const xtypes::Span bytes{step / 8 % 8, step / 8 % 8 + step / 64 % 8 + 1};
      const bool is_synced = kind == 0;
      RC_ASSERT(writes.acknowledge("a", bytes, writes.failures(), is_synced) == Status::kOk);
      for (size_t i = bytes.begin; i < bytes.end; ++i) {
        waiting[i] = waiting[i] || !is_synced;
        lost[i] = false;
      }
    } else if (kind == 4) {
      writes.forget("a");
      waiting = syncing = lost = 0;
    } else if (!is_syncing) {
      is_syncing = writes.begin_sync("a");
      RC_ASSERT(is_syncing || waiting.none());
      syncing = std::exchange(waiting, 0);
    } else {
      writes.end_sync("a", kind == 5 ? Status::kOk : Status::kNoSpace);
      if (kind != 5) lost |= syncing | std::exchange(waiting, 0);
      is_syncing = false;
    }
    const Status expected = lost.any() ? Status::kNoSpace : Status::kOk;
    RC_ASSERT(writes.loss_in("a") == expected && writes.any_loss() == expected);
  }
}

TEST(UnsyncedWrites, FailAWriteThatWasUnderWayWhenASyncFailed) {
  UnsyncedWrites writes(false);
  const uint64_t failures = writes.failures();
  writes.note_change("a");
  ASSERT_TRUE(writes.begin_sync("a"));
  writes.end_sync("a", Status::kStoreError);
  EXPECT_EQ(writes.acknowledge("a", {0, 1}, failures, false), Status::kStoreError);
}

TEST(UnsyncedWrites, KeepALossAmongTooManyObjectsToList) {
  UnsyncedWrites writes(false);
  for (size_t i = 0; i <= UnsyncedWrites::kMaxObjects; ++i) {
    ASSERT_EQ(writes.acknowledge(std::to_string(i), {0, 1}, 0, false), Status::kOk);
  }
  for (const Status status : {Status::kNoSpace, Status::kOk}) {
    writes.end_sync_of_all(writes.last_unlisted_change(), status);
    EXPECT_EQ(writes.any_loss(), Status::kNoSpace);
  }
}

}  // namespace
}  // namespace filed
