#include "peers/frontend/accounts/accounts.hpp"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "peers/frontend/accounts/policy.hpp"
#include "tests/draws.hpp"
#include "xseg/os/error.hpp"

namespace frontend {
namespace {

// Accounts whose two files are in memory.
struct TestAccounts {
  TestAccounts(const std::string& passwords, const std::string& rights, bool is_sasl = false)
      : files{{"passwords", passwords}, {"rights", rights}},
        accounts({.auth_file = is_sasl ? "" : "passwords",
                  .sasl_file = is_sasl ? "passwords" : "",
                  .rights_file = "rights"},
                 [this](const std::string& path) { return files.at(path); }) {}

  std::shared_ptr<const Account> log_in(std::string_view user,
                                        std::string_view password = "pw") const {
    return accounts.log_in(Identity::of(user, password));
  }

  std::map<std::string, std::string> files;
  Accounts accounts;
};

TEST(Accounts, AnEntryHasNoAdminRightUnlessItSaysSoAndOthersHaveAllOrTheDefault) {
  TestAccounts test("ann:pw\nbob:pw\ncy:pw\n", "[users.ann]\n[users.bob]\nadmin = true\n");
  EXPECT_FALSE(test.log_in("ann")->rights.is_admin);
  EXPECT_TRUE(test.log_in("ann")->rights.may_write("k"));
  EXPECT_FALSE(test.log_in("bob")->rights.is_restricted());
  EXPECT_FALSE(test.log_in("cy")->rights.is_restricted());
  test.files["rights"] += "[default]\nread-only = true\n";
  EXPECT_THAT(test.accounts.reload(), testing::IsEmpty());
  EXPECT_FALSE(test.log_in("bob")->rights.is_restricted());
  EXPECT_TRUE(test.log_in("cy")->rights.is_read_only);
}

TEST(Accounts, AMistakeInTheRightsIsNamedWithItsLine) {
  const std::vector<std::pair<std::string, std::string>> mistakes{
      {"[users.anne]", R"(line 2: the user "anne" has no password)"},
      {"[users.ann]\nreadonly = true", R"(line 3: "readonly" is not a right)"},
      {"[users.ann]\nread-only = 'yes'", "line 3: read-only takes true or false"},
      {"[users.ann]\nprefixes = 'a'", "line 3: prefixes takes a list"},
      {"[users.ann]\nprefixes = []", "line 3: prefixes takes a list"},
      {"[users.ann]\nprefixes = ['a', 1]", "line 3: prefixes takes a list"},
      {"[users.ann]\nprefixes = ['a', '']", "line 3: a prefix has 1 to 250"},
      {"[users.ann]\nprefixes = ['" + std::string(251, 'a') + "']", "line 3: a prefix has"},
      {"[users.ann.smith]", "Put a name that has a dot in quotes"},
      {"[ann]", R"(line 2: "ann" is unknown)"},
      {"[users]\nann = 1", R"(line 3: "ann" is not a table)"},
      {"[users.ann]\n[users.ann]", "line 3: "},
      {"[users.ann", "line 2: "},
      {std::string(2000, '.'), "line 2: the line has too many dots"},
      {"[users]", "names no user"},
      {"", "names no user"}};
  for (const auto& mistake : mistakes) {
    EXPECT_THAT([&] { TestAccounts("ann:pw\n", "# Rights.\n" + mistake.first); },
                testing::ThrowsMessage<xseg::Error>(testing::HasSubstr(mistake.second)));
  }
}

TEST(Accounts, BothFormsOfASaslNameHaveTheSameRights) {
  const std::string full = "ann@" + own_realm();
  for (const std::string& name : {std::string("ann"), full}) {
    TestAccounts test(full + ":pw\n", "[users.'" + name + "']\nread-only = true\n", true);
    EXPECT_TRUE(test.log_in("ann")->rights.is_read_only);
    EXPECT_TRUE(test.log_in(full)->rights.is_read_only);
  }
  EXPECT_THROW(TestAccounts("ann:pw\n", "[users.ann]\n[users.'" + full + "']\n", true),
               xseg::Error);
}

TEST(Accounts, WhileTheRightsAreBadPasswordsAreRevokedAndNoUserIsAdded) {
  TestAccounts test("ann:pw\nbob:pw\n", "[users.ann]\nread-only = true\n[users.bob]\n");
  test.files["passwords"] = "ann:new\ncy:pw\n";
  test.files["rights"] = "[users.ann]\n[users.bob]\n[users.cy]\nread-only = true\n";
  for (int i = 0; i < 2; ++i) {
    EXPECT_THAT(test.accounts.reload(), testing::ElementsAre(testing::HasSubstr("\"bob\"")));
    EXPECT_TRUE(test.log_in("ann", "new")->rights.is_read_only);
    for (const char* user : {"ann", "bob", "cy"}) EXPECT_EQ(test.log_in(user), nullptr) << user;
  }
  test.files["rights"] = "[users.cy]\nread-only = true\n";
  EXPECT_THAT(test.accounts.reload(), testing::IsEmpty());
  EXPECT_TRUE(test.log_in("cy")->rights.is_read_only);
}

TEST(Accounts, ANumberOfRightsNeverGetsASecondMeaning) {
  TestAccounts test("ann:pw\nbob:pw\n", "[users.ann]\nprefixes = ['a']\n[users.bob]\n");
  const uint32_t first = test.log_in("ann")->number;
  EXPECT_NE(first, 0U);
  EXPECT_EQ(test.log_in("bob")->number, 0U);
  test.files["rights"] = "[users.ann]\nprefixes = ['b']\n[users.bob]\nprefixes = ['a']\n";
  test.accounts.reload();
  EXPECT_THAT(test.log_in("ann")->number, testing::Not(testing::AnyOf(0U, first)));
  EXPECT_EQ(test.log_in("bob")->number, first);
}

RC_GTEST_PROP(Policy, AKeyIsAllowedIfItStartsWithSomePrefix, (uint64_t seed)) {
  Draws draws(seed);
  const auto word = [&] {
    std::string text(draws.between(1, 4), ' ');
    for (char& c : text) c = std::array{'\0', 'a', 'b', '\xff'}[draws.below(4)];
    return text;
  };
  std::vector<std::string> prefixes(draws.between(1, 12));
  std::ranges::generate(prefixes, word);
  acl::Rights rights{.has_all_keys = false};
  rights.prefixes.add(prefixes);
  for (int i = 0; i < 100; ++i) {
    const std::string key = word();
    const bool expected = std::ranges::any_of(
        prefixes, [&](const std::string& prefix) { return key.starts_with(prefix); });
    RC_ASSERT(refusal_of(rights, {.op = xseg::Op::kSet, .key = key}).empty() == expected);
  }
}

TEST(Policy, WhatIsNotKnownNeedsFullRights) {
  acl::Rights limited{.has_all_keys = false};
  limited.prefixes.add({"k"});
  for (const acl::Rights& rights :
       {limited, acl::Rights{.is_read_only = true}, acl::Rights{.is_admin = false}}) {
    for (const xseg::Op op : {xseg::Op::kFlush, xseg::Op::kScan, xseg::Op::kRead, xseg::Op{200}})
      EXPECT_NE(refusal_of(rights, {.op = op, .key = "k"}), "");
    for (const char* command : {"novel", "stats novel", "stats items novel", "config set cluster"})
      EXPECT_NE(refusal_of(rights, class_of_admin(command)), "") << command;
  }
  EXPECT_NE(refusal_of({.is_read_only = true}, {.key = "k", .options = xseg::kFirstUnusedOption}),
            "");
}

}  // namespace
}  // namespace frontend
