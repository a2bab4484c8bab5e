#include "peers/frontend/accounts/passwords.hpp"

#include <unistd.h>

#include <gmock/gmock.h>

#include "xseg/os/error.hpp"

namespace frontend {
namespace {

constexpr auto kAuthFile = Passwords::Format::kAuthFile;

TEST(Passwords, AcceptOnlyAWholeUserWithItsWholePassword) {
  const Passwords passwords(
      "\xef\xbb\xbf"
      "ann:se:cret\r\n\r\n# A note.\nbob:pw",
      "file", kAuthFile);
  EXPECT_TRUE(passwords.accepts("ann", "se:cret"));
  EXPECT_TRUE(passwords.accepts("bob", "pw"));
  for (const auto& [user, password] : {std::pair("ann", "se"),
                                       {"ann", "pw"},
                                       {"ann:se", "cret"},
                                       {"bo", "bpw"},
                                       {"bob", ""},
                                       {"", ""}}) {
    EXPECT_FALSE(passwords.accepts(user, password)) << user << " " << password;
  }
}

TEST(Passwords, APasswordIsTheWholeRestOfTheLine) {
  for (const auto format : {kAuthFile, Passwords::Format::kSaslDatabase}) {
    const Passwords passwords("ann:first:second\nbob:two words\n", "file", format);
    EXPECT_TRUE(passwords.accepts("ann", "first:second"));
    EXPECT_TRUE(passwords.accepts("bob", "two words"));
    EXPECT_FALSE(passwords.accepts("ann", "first"));
    EXPECT_FALSE(passwords.accepts("bob", "two"));
    EXPECT_THAT(passwords.warnings(), testing::IsEmpty());
  }
}

TEST(Passwords, TheSaslDatabaseMayNameThisHost) {
  std::array<char, 256> host{};
  ASSERT_EQ(::gethostname(host.data(), host.size()), 0);
  const Passwords passwords("ann@" + std::string(host.data()) + ":pw\nbob@elsewhere.example:pw\n",
                            "file", Passwords::Format::kSaslDatabase);
  EXPECT_TRUE(passwords.accepts("ann", "pw"));
  EXPECT_FALSE(passwords.accepts("bob", "pw"));
  EXPECT_TRUE(passwords.accepts("bob@elsewhere.example", "pw"));
}

TEST(Passwords, AnErrorNamesTheLineAndShowsNothingOfIt) {
  using testing::HasSubstr;
  EXPECT_THAT(
      [] { Passwords("ann:pw\nhunter2\n", "file", kAuthFile); },
      testing::ThrowsMessage<xseg::Error>(AllOf(HasSubstr("line 2"), Not(HasSubstr("hunter2")))));
  EXPECT_THROW(Passwords("\n", "file", kAuthFile), xseg::Error);
}

TEST(Passwords, ADoubtfulLineGetsAWarningThatShowsNothingOfIt) {
  using testing::HasSubstr;
  for (const char* line : {"ann:hunter2 ", "ann: hunter2", " ann:hunter2", ":hunter2", "ann:"}) {
    const Passwords passwords(std::string("a:b\n") + line, "file", kAuthFile);
    EXPECT_THAT(passwords.warnings(),
                testing::ElementsAre(AllOf(HasSubstr("line 2"), Not(HasSubstr("hunter")))));
    EXPECT_TRUE(passwords.accepts("a", "b"));
    EXPECT_FALSE(passwords.accepts("ann", "hunter2") || passwords.accepts("ann", "")) << line;
  }
}

}  // namespace
}  // namespace frontend
