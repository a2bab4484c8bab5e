#include "tools/skerry/config/changes.hpp"

#include <gmock/gmock.h>

#include "tools/skerry/config/config_file.hpp"

namespace skerry {
namespace {

using Names = std::set<std::string>;

void expect_changes(const char* running, const char* wanted, const Names& live,
                    const Names& for_restart) {
  SCOPED_TRACE(std::string(running) + " becomes " + wanted);
  const Changes changes = changes_between(parse_config(running, "a"), parse_config(wanted, "b"));
  EXPECT_EQ(changes.live, live);
  EXPECT_EQ(changes.for_restart, for_restart);
}

TEST(Changes, AreOfValuesAndNotOfHowTheyAreWritten) {
  expect_changes("-m 1024 -o no_track_sizes", "memory-limit = '1g'\nverbose = 0", {}, {});
  expect_changes("-f 2 -U 0", "-o hashpower=20", {}, {});
}

TEST(Changes, AreLiveUnlessTheSettingOrItsKindSaysOtherwise) {
  expect_changes("-c 5 -t 2 -v", "-m 9 -t 3 -vv", {"conn-limit", "memory-limit", "verbose"},
                 {"threads"});
  expect_changes("-c 5", "-c 5 -l a --http 1 --lua -P f", {}, {"http", "listen", "lua", "pidfile"});
}

TEST(Changes, ThatTurnSomeSettingsOnOrOffNeedARestart) {
  expect_changes("-Y a", "-Y b", {"auth-file"}, {});
  expect_changes("-Y a", "", {}, {"auth-file"});
  expect_changes("", "-Y a", {}, {"auth-file"});
}

TEST(Changes, WaitForThoseThatTheyNeed) {
  expect_changes("--backing a", "--backing a --backing-size 1g", {"backing-size"}, {});
  expect_changes("--backing a", "--backing b --backing-size 1g", {}, {"backing", "backing-size"});
  expect_changes("--ring a --ring-cert c --ring-ca-cert d", "--ring a --secret-file s", {},
                 {"ring-ca-cert", "ring-cert", "secret-file"});
}

// A recipe reads these to choose the peers, so no replaced peer could act on them.
TEST(Changes, NeverTurnAGroupOnOrOff) {
  for (const xseg::Group& group : catalog()->groups) {
    for (const std::string_view name : group.enabled_by) {
      const xseg::Setting& setting = find_setting(name);
      EXPECT_TRUE(setting.reload == xseg::Reload::kRestart || setting.restarts_to_toggle) << name;
    }
  }
}

}  // namespace
}  // namespace skerry
