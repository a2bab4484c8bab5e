#include "tools/skerry/config/catalog.hpp"

#include <set>

#include <gmock/gmock.h>

#include "tools/skerry/config/flags.hpp"
#include "tools/skerry/config/peer_manifests.hpp"
#include "xseg/settings/peer_flags.hpp"

namespace skerry {
namespace {

std::map<std::string, xseg::Manifest> manifests_of_all_programs() {
  std::map<std::string, xseg::Manifest> all{{"skerry", *catalog()}};
  for (const auto& [kind, manifest] : peer_manifests()) all[kind] = xseg::with_peer_flags(manifest);
  return all;
}

TEST(Manifests, HaveDefaultsOfTheirTypesAndNoNameOrLetterTwice) {
  for (const auto& [program, manifest] : manifests_of_all_programs()) {
    const xseg::Config defaults(manifest);
    std::set<std::string> spellings;
    for (const xseg::Setting* setting : manifest.settings()) {
      SCOPED_TRACE(program + " " + setting->name);
      EXPECT_NO_THROW(defaults.list(setting->name));
      EXPECT_TRUE(spellings.insert(setting->dashed_name()).second);
      EXPECT_TRUE(setting->letter == 0 || spellings.insert({setting->letter}).second);
    }
  }
}

// A program skips a rule about a setting that it lacks, so only this finds a misspelt one.
TEST(Manifests, HaveRulesOnlyAboutSettingsThatExist) {
  for (const auto& [program, manifest] : manifests_of_all_programs()) {
    for (const xseg::Setting* setting : manifest.settings()) {
      xseg::SettingNames names = setting->needs;
      names.insert(names.end(), setting->enabled_by.begin(), setting->enabled_by.end());
      for (const auto& conflict : setting->conflicts) names.push_back(conflict.other);
      for (const std::string_view name : names)
        EXPECT_TRUE(catalog()->find(name) || manifest.find(name)) << program << " " << name;
    }
  }
}

// Otherwise one peer's setting would silently get the value that was meant for another's.
TEST(Manifests, ShareANameOnlyByOneDeclaration) {
  for (const auto& [kind, manifest] : peer_manifests()) {
    for (const xseg::Group& group : manifest.groups) {
      for (const xseg::Setting& setting : group.settings)
        EXPECT_EQ(find_setting(setting.as_in_skerry().name).help, setting.help) << kind;
    }
  }
}

TEST(Manifests, GiveEachPeerItsOwnSettingsUnderItsOwnNames) {
  Settings settings;
  read_flags({"-vv", "-t2", "-m8", "-I2k", "--ring-cert=a", "-o", "idle_timeout=5"}, settings);
  const auto flags_of = [&](const std::string& kind) {
    xseg::Config config(xseg::with_peer_flags(peer_manifests().at(kind)));
    config.copy_from(settings);
    return config.flags();
  };
  using testing::UnorderedElementsAre;
  EXPECT_THAT(flags_of("frontend"),
              UnorderedElementsAre("--verbose", "--verbose", "--threads=2", "--max-item-size=2048",
                                   "--memory-limit=8", "--idle-timeout=5"));
  EXPECT_THAT(flags_of("synapsed"),
              UnorderedElementsAre("--verbose", "--verbose", "--ssl-chain-cert=a", "--threads=2"));
}

}  // namespace
}  // namespace skerry
