#include "tools/cli/commands.hpp"

#include <unistd.h>

#include <array>
#include <csignal>
#include <span>

#include <fmt/format.h>

#include "peers/common/bytes/decimal.hpp"
#include "peers/common/memcached/client/commands.hpp"
#include "peers/common/memcached/expiry.hpp"
#include "peers/common/terminal/text.hpp"
#include "xseg/limits.hpp"

namespace skerry::cli {
namespace {

// One command as it runs.
struct Call {
  const xseg::Config& config;
  std::span<const std::string> words;  // Those after its name.
  Session& session;
  Mode mode;
  bool is_on_terminal = ::isatty(STDOUT_FILENO) == 1;
  bool found_all = true;
};

// SIGPIPE is ignored for the socket's sake, but a reader such as `head` should end this quietly.
void write_out(std::string_view text) {
  const auto before = std::signal(SIGPIPE, SIG_DFL);
  terminal::print(text);
  std::signal(SIGPIPE, before);
}

void confirm(const Call& call) {
  if (call.mode == Mode::kPrompt) write_out("OK\n");
}

void report_missing(Call& call, std::string_view key) {
  call.found_all = false;
  if (::isatty(STDERR_FILENO) == 1) fmt::print(stderr, "(no item has the key {})\n", as_word(key));
}

void check_length(std::string_view what, std::string_view text) {
  if (!text.empty() && text.size() <= xseg::limits::kKeyBytes) return;
  throw xseg::UsageError("a {} has 1 to {} bytes, and this one has {}", what,
                         xseg::limits::kKeyBytes, text.size());
}

std::string read_value() {
  std::string value;
  std::vector<char> piece(size_t{1} << 16);
  while (const auto count = static_cast<size_t>(xseg::checked(
             ::read(STDIN_FILENO, piece.data(), piece.size()), "read standard input"))) {
    value.append(piece.data(), count);
    if (value.size() > xseg::limits::kValueBytes)
      throw xseg::Error("a value has at most {} GiB", xseg::limits::kValueBytes >> 30);
  }
  return value;
}

// The protocols take a time of over 30 days for a Unix time, on the server's clock.
uint32_t exptime_of(const Call& call) {
  const uint64_t ttl = call.config.number("ttl");
  if (ttl <= memcached::kLongestRelativeExpiry) return static_cast<uint32_t>(ttl);
  auto now = static_cast<uint64_t>(std::time(nullptr));
  for (const auto& [name, value] : call.session.server().stats("")) {
    if (name == "time") now = bytes::parse_unsigned(value).value_or(now);
  }
  if (now <= INT32_MAX - ttl) return static_cast<uint32_t>(now + ttl);
  throw xseg::UsageError("--ttl ends after January 2038, which memcached's protocol cannot say");
}

void run_get(Call& call) {
  check_length("key", call.words[0]);
  const std::optional<std::string> value = call.session.server().get(call.words[0]);
  if (!value) return report_missing(call, call.words[0]);
  write_out(call.is_on_terminal ? as_text(*value) : *value);
  if (call.is_on_terminal || call.mode != Mode::kArguments) write_out("\n");
}

void run_set(Call& call) {
  check_length("key", call.words[0]);
  const std::string value = call.words.size() == 2 ? call.words[1] : read_value();
  const uint32_t exptime = exptime_of(call);
  call.session.server().set(call.words[0], value, call.config.number<uint32_t>("flags"), exptime);
  confirm(call);
}

void run_delete(Call& call) {
  for (const std::string& key : call.words) check_length("key", key);
  for (const std::string& key : call.words) {
    if (!call.session.server().remove(key)) report_missing(call, key);
  }
  if (call.found_all) confirm(call);
}

void run_scan(Call& call) {
  const std::string prefix = call.words.empty() ? "" : call.words[0];
  if (!prefix.empty()) check_length("prefix", prefix);
  uint64_t count = 0;
  std::string lines;
  call.session.server().scan(prefix, [&](std::string_view key) {
    call.session.check_interrupt();
    ++count;
    lines.append(as_word(key)).append("\n");
    if (lines.size() >= BUFSIZ) write_out(std::exchange(lines, {}));
  });
  write_out(lines);
  if (call.mode == Mode::kPrompt) fmt::print(stderr, "({})\n", terminal::counted(count, "key"));
}

void run_flush_prefix(Call& call) {
  check_length("prefix", call.words[0]);
  call.session.server().flush_prefix(call.words[0]);
  confirm(call);
}

void run_stats(Call& call) {
  const std::string group = fmt::to_string(fmt::join(call.words, " "));
  if (!std::ranges::all_of(call.words, memcached::client::is_plain_key))
    throw xseg::UsageError("the name of a group has no space, line end or zero byte");
  if (!group.empty()) check_length("group's name", group);
  std::string lines;
  for (const auto& [name, value] : call.session.server().stats(group))
    lines += fmt::format("{} {}\n", as_word(name), as_text(value));
  write_out(lines);
}

void run_login(Call& call) {
  call.session.log_in(call.words[0]);
  confirm(call);
}

void run_help(Call& /*call*/) { write_out(command_help()); }

struct CommandInfo {
  std::string_view name;
  std::string_view arguments;
  size_t least_words;
  size_t most_words;
  void (*run)(Call&);
  std::string_view help;
};

constexpr auto kCommands = std::to_array<CommandInfo>({
    {"get", "KEY", 1, 1, run_get, "Prints the value."},
    {"set", "KEY VALUE", 2, 2, run_set, "Stores the value. It takes --ttl and --flags."},
    {"delete", "KEY...", 1, SIZE_MAX, run_delete, "Deletes the items."},
    {"scan", "[PREFIX]", 0, 1, run_scan, "Lists the keys that start with PREFIX."},
    {"flush_prefix", "PREFIX", 1, 1, run_flush_prefix,
     "Removes all items whose keys start with PREFIX. memcached lacks it."},
    {"stats", "[GROUP]", 0, SIZE_MAX, run_stats, "Prints the statistics, or those of a group."},
    {"login", "USER", 1, 1, run_login, "Asks for the password, and logs in."},
    {"help", "", 0, 0, run_help, "Lists the commands."},
    {"quit", "", 0, 0, [](Call& /*call*/) {}, "Leaves the prompt, as Ctrl-D does."},
});

const CommandInfo& command_named(std::string_view name) {
  const auto* const found = std::ranges::find(kCommands, name, &CommandInfo::name);
  if (found != kCommands.end()) return *found;
  std::vector<std::string_view> names(kCommands.size());
  std::ranges::transform(kCommands, names.begin(), &CommandInfo::name);
  throw xseg::UsageError("{} is no command. Give one of: {}", xseg::quoted(name.substr(0, 80)),
                         fmt::join(names, ", "));
}

}  // namespace

// clang-format off
std::vector<xseg::Setting> command_settings() {
  using namespace xseg::types;
  return {
    {"WORD", repeated("WORD"), "", "A command and its arguments. Those after `--` may start with a dash."},
    {"--ttl", number(0, INT32_MAX), "0", "For set: the seconds until the item expires. 0 is never."},
    {"--flags", number(0, UINT32_MAX), "0", "For set: the number that clients keep with the item."}};
}
// clang-format on

std::string command_help() {
  std::string text;
  for (const CommandInfo& command : kCommands) {
    text += fmt::format("  {:28}{}\n", fmt::format("{} {}", command.name, command.arguments),
                        command.help);
  }
  return text;
}

xseg::Config parse_command(const std::vector<Word>& words) {
  static const auto manifest =
      std::make_shared<const xseg::Manifest>(xseg::Manifest{.flags = command_settings()});
  xseg::Config command(manifest);
  for (auto word = words.begin(); word != words.end(); ++word) {
    if (!word->is_flag()) {
      command.set("WORD", word->text);
      continue;
    }
    const size_t equals = word->text.find('=');
    const std::string flag = word->text.substr(0, equals);
    const xseg::Setting* const setting = manifest->find(flag.substr(2));
    if (setting == nullptr || setting->flag() != flag) {
      throw xseg::UsageError("there is no flag {}. Put a key or a value that starts so in quotes.",
                             xseg::quoted(flag.substr(0, 80)));
    }
    if (equals == flag.npos && ++word == words.end())
      throw xseg::UsageError(flag + " needs a value");
    command.assign(*setting, flag,
                   equals == flag.npos ? word->text : word->text.substr(equals + 1));
  }
  return command;
}

void check_command(const xseg::Config& command, Mode mode) {
  const std::vector<std::string> words = command.list("WORD");
  const bool is_set = !words.empty() && words.front() == "set";
  if (!is_set && (command.has("ttl") || command.has("flags")))
    throw xseg::UsageError("--ttl and --flags are only for set");
  if (words.empty()) return;
  const CommandInfo& info = command_named(words.front());
  const size_t count = words.size() - 1;
  if (is_set && count == 1 && mode == Mode::kArguments) return;
  if (count >= info.least_words && count <= info.most_words) return;
  throw xseg::UsageError("write that as: {}{}{}{}", info.name, info.arguments.empty() ? "" : " ",
                         info.arguments,
                         is_set && count > 2 ? ". Put a value that has spaces in quotes." : "");
}

bool run_command(const xseg::Config& command, Session& session, Mode mode) {
  const std::vector<std::string> words = command.list("WORD");
  Call call{command, std::span(words).subspan(1), session, mode};
  command_named(words.front()).run(call);
  return call.found_all;
}

}  // namespace skerry::cli
