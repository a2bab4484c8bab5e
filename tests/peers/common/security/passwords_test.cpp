#include "peers/common/security/passwords.hpp"

#include <unistd.h>

#include <gmock/gmock.h>

#include "xseg/os/error.hpp"

namespace security {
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

TEST(Passwords, TheSaslDatabaseMayNameThisHostAndHaveMoreFields) {
  std::array<char, 256> host{};
  ASSERT_EQ(::gethostname(host.data(), host.size()), 0);
  const Passwords passwords(
      "ann@" + std::string(host.data()) + ":pw:more\nbob@elsewhere.example:pw\n", "file",
      Passwords::Format::kSaslDatabase);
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

TEST(Passwords, ASpaceIsRefusedWhereNoLoginCouldCarryIt) {
  using testing::HasSubstr;
  for (const char* text : {"a:b\nann:hunter 2", "a:b\nann:hunter2 \n", "a:b\n ann:hunter2"}) {
    EXPECT_THAT(
        [&] { Passwords(text, "file", kAuthFile); },
        testing::ThrowsMessage<xseg::Error>(AllOf(HasSubstr("line 2"), Not(HasSubstr("hunter")))));
  }
  EXPECT_TRUE(Passwords("ann:a b", "file", Passwords::Format::kSaslDatabase).accepts("ann", "a b"));
}

}  // namespace
}  // namespace security
