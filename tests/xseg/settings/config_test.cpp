#include "xseg/settings/config.hpp"

#include <gmock/gmock.h>

#include "xseg/settings/flags.hpp"
#include "xseg/settings/help.hpp"

namespace xseg {
namespace {

Manifest example_manifest() {
  using namespace types;
  return {.summary = "An example.",
          .flags = {{"-s --size", byte_size(1, 1 << 20), "4k", "A size."},
                    {"--pause", duration(100ms), "0.5", "A time.", {.needs = {"mode", "host"}}},
                    {"--mode", choice({"a", "b", "bee=b"}), "(none)", "A word."},
                    {"--host", comma_list("HOST"), "", "A list."},
                    {"--quiet", kSwitch, "", "A switch.", {.conflicts = {{"host", "why"}}}}}};
}

Config example_config(const std::vector<std::string>& words) {
  Config config(example_manifest());
  split_arguments(config.manifest(), words, [&](const Argument& argument) {
    config.assign(*argument.setting, argument.shown, argument.value);
    return true;
  });
  config.check();
  return config;
}

TEST(Config, ReadsADefaultWhereNothingIsGiven) {
  const Config config = example_config({});
  EXPECT_EQ(config.number("size"), 4096);
  EXPECT_EQ(config.duration("pause"), std::chrono::milliseconds(500));
  EXPECT_EQ(config.text("mode"), "");
  EXPECT_FALSE(config.has("size"));
  EXPECT_THROW(config.has("sise"), std::logic_error);
}

TEST(Config, WritesFlagsThatGiveTheSameValues) {
  const Config config = example_config(
      {"-s1", "--si=2k", "--mode", "bee", "--host=x, y", "--host=z", "--quiet=false"});
  EXPECT_EQ(config.choice<int>("mode"), 1);
  EXPECT_THAT(config.flags(),
              testing::ElementsAre("--size=2048", "--mode=b", "--host=x", "--host=y", "--host=z"));
  EXPECT_EQ(example_config(config.flags()).flags(), config.flags());
}

TEST(Config, SaysWhatIsWrong) {
  const std::map<std::string, std::vector<std::string>> cases{
      {"-s takes a size from 1 to 1m", {"--size=2m"}},
      {"--pause takes at least 100ms", {"--pause=1ms"}},
      {"--mode takes a or b, not", {"--mode=c"}},
      {"--mode needs a value", {"--mode"}},
      {"--host names nothing", {"--host=,"}},
      {"The nearest is --quiet", {"--qiuet"}},
      {"--pause needs --mode or --host. Add --mode WORD", {"--pause=1"}},
      {"--quiet does not go with --host: why", {"--quiet", "--host=x", "--pause=1"}}};
  for (const auto& example : cases) {
    EXPECT_THAT([&] { example_config(example.second); },
                testing::ThrowsMessage<UsageError>(testing::HasSubstr(example.first)));
  }
}

TEST(Config, HasHelpWithRangesDefaultsAndRules) {
  const std::string help = help_text("example", example_manifest());
  EXPECT_THAT(help, testing::ContainsRegex("-s, --size SIZE +A size. .1 to 1m; default: 4k.\n"));
  EXPECT_THAT(help, testing::HasSubstr("A time. Needs --mode or --host."));
  EXPECT_THAT(help, testing::HasSubstr("A switch. Not with --host."));
  EXPECT_THAT(help, testing::HasSubstr("\nA SIZE is in bytes"));
  EXPECT_THAT(help, testing::Not(testing::HasSubstr("PLACE")));
}

}  // namespace
}  // namespace xseg
