#include "peers/filed/objects/object_files.hpp"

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

TEST(SyncFailures, AreToldOnceToEachKindOfFlush) {
  SyncFailures failures;
  failures.note("a", Status::kStoreError);
  EXPECT_EQ(failures.tell_flush_of("b"), Status::kOk);
  for (const Status expected : {Status::kStoreError, Status::kOk}) {
    EXPECT_EQ(failures.tell_flush_of_all(), expected);
    EXPECT_EQ(failures.tell_flush_of("a"), expected);
  }
}

}  // namespace
}  // namespace filed
