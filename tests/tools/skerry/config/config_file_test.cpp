#include "tools/skerry/config/config_file.hpp"

#include <gmock/gmock.h>

#include "xseg/os/error.hpp"

namespace skerry {
namespace {

using testing::ElementsAre;

// The same text as different editors save it.
std::vector<std::string> variants_of(const std::string& text) {
  std::string crlf;
  for (const char c : text) crlf += c == '\n' ? "\r\n" : std::string(1, c);
  return {text, crlf, "\xef\xbb\xbf" + crlf, "\n\n  \n" + text + "\n\n",
          text.substr(0, text.size() - 1)};
}

void expect_the_example(const Settings& settings) {
  EXPECT_EQ(settings.number("memory-limit"), 2048);
  EXPECT_EQ(settings.number("unix-mask"), 0770);
  EXPECT_EQ(settings.number("verbose"), 2);
  EXPECT_EQ(settings.number("idle_timeout"), 30);
  EXPECT_EQ(settings.text("logfile"), "/var/log/a b#.log");
  EXPECT_TRUE(settings.has("disable-evictions"));
  EXPECT_FALSE(settings.has("daemon"));
  EXPECT_THAT(settings.list("listen"), ElementsAre("127.0.0.1", "[::1]:5"));
  EXPECT_THAT(settings.ignored(), ElementsAre("modern"));
}

TEST(ConfigFile, ReadsToml) {
  for (const std::string& text : variants_of(R"(# A note.
memory_limit = "2g"
unix-mask = 0o770
verbose = 2
daemon = false
logfile = "/var/log/a b#.log"
disable-evictions = true
listen = ["127.0.0.1", "[::1]:5"]
[extended]
modern = true
idle_timeout = 30
)")) {
    expect_the_example(parse_config(text, "file"));
  }
}

TEST(ConfigFile, ReadsMemcachedConf) {
  for (const std::string& text : variants_of(R"(# It's a note.
-d
logfile "/var/log/a b#.log"
-m 2048  # Another.
-a 0770
-vv -M
-l 127.0.0.1
	-l [::1]:5
--extended=modern,idle_timeout=30
)")) {
    expect_the_example(parse_config(text, "file"));
  }
}

TEST(ConfigFile, NamesTheLineAndWhatWasMeant) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"port = 1\n\nmemory_limt = 2",
       "line 3: there is no setting \"memory_limt\". The nearest is memory-limit"},
      {"[extended]\nssl_kye = 'k'",
       "line 2: there is no setting \"ssl_kye\". The nearest is ssl_key"},
      {"-p 1\r\n--threds=2", "line 2: there is no flag \"--threds\". The nearest is --threads"},
      {"-p 1\nlogfle x", "line 2: there is no setting \"logfle\". The nearest is logfile"},
      {"-p 1\nthreads 2", "line 2: write threads as a flag"},
      {"-p 1\n-m", "line 2"},
      {"-l 'x", "line 1: a quote is not closed"},
      {"port = 1\nport = 2", "line 2"},
      {"memory-limit = 32\nmemory_limit = 128", "line 2: memory-limit is given twice"},
      {"warm = 'maybe'", "line 1: warm takes true or try or false"},
      {"request-timeout = -1", "line 1: request-timeout takes a time"},
      {"threads = 0", "line 1: threads takes a whole number from 1 to"},
      {"threads = '2x'", "line 1: threads takes a whole number"},
      {"-p 1\n--config other", "line 2: --config"},
      {"help = true", "line 1: --help is only for the command line"},
      {"user = true", "line 1: user does not take that kind"},
      {"port = [1]", "line 1: port does not take that kind"},
      {std::string("\xff\xfep\0", 4), "UTF-16"},
  };
  for (const auto& example : cases) {
    EXPECT_THAT([&] { parse_config(example.first, "file"); },
                testing::ThrowsMessage<xseg::Error>(testing::HasSubstr(example.second)));
  }
}

TEST(ConfigFile, WhatIsGivenFirstWinsOverItEvenInAList) {
  Settings settings = parse_config("-l a\n-t 2", "flags");
  settings.fall_back_on(parse_config("-l b\n-t 3\n-p 4", "file"));
  EXPECT_THAT(settings.list("listen"), ElementsAre("a"));
  EXPECT_EQ(settings.number("threads"), 2);
  EXPECT_EQ(settings.number("port"), 4);
}

TEST(ConfigFile, ItsUnixSocketGivesWayToFlagsThatAskForTcp) {
  for (const auto& [flags, stays] : std::map<std::string, bool>{
           {"-l a", false}, {"-p 4", false}, {"-p 0", true}, {"-t 2", true}}) {
    Settings settings = parse_config(flags, "flags");
    settings.fall_back_on(parse_config("-s /run/socket", "file"));
    EXPECT_EQ(settings.has("unix-socket"), stays) << flags;
  }
}

TEST(ConfigFile, TakesValuesAsPeopleWriteThem) {
  EXPECT_EQ(parse_config("-m 64MB", "file").number("memory-limit"), 64);
  EXPECT_TRUE(parse_config("-o track_sizes=1", "file").has("track_sizes"));
  EXPECT_TRUE(parse_config("--warm -t 2", "file").has("warm"));
  EXPECT_TRUE(parse_config("warm = true", "file").has("warm"));
  EXPECT_EQ(parse_config("--warm=try", "file").text("warm"), "try");
  EXPECT_EQ(parse_config("request_timeout = 0.5", "file").text("request-timeout"), "0.5");
}

}  // namespace
}  // namespace skerry
