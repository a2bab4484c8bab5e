#include "peers/frontend/accounts/rights_file.hpp"

#include <fmt/format.h>
#include <toml++/toml.h>

#include "xseg/limits.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"

namespace frontend {
namespace {

class RightsParser {
 public:
  explicit RightsParser(const std::string& path) : path_(path) {}

  toml::table read_toml(std::string_view text) const {
    // toml++ recurses once for each part of a dotted key, with no limit.
    constexpr ptrdiff_t kMaxDots = 1000;
    const std::vector<std::string_view> lines = xseg::lines_of(text, path_);
    for (size_t i = 0; i < lines.size(); ++i) {
      if (std::ranges::count(lines[i], '.') > kMaxDots) fail(i + 1, "the line has too many dots");
    }
    try {
      return toml::parse(fmt::format("{}", fmt::join(lines, "\n")));
    } catch (const toml::parse_error& error) {
      fail(error.source().begin.line, error.description());
    }
  }

  const toml::table& table_in(const toml::key& key, const toml::node& node) const {
    if (!node.is_table())
      fail(key, xseg::quoted(key.str()) + " is not a table. Start each entry with [users.NAME].");
    return *node.as_table();
  }

  acl::Rights rights_in(const toml::table& table) const {
    acl::Rights rights{.is_admin = false};
    for (const auto& [key, node] : table) {
      if (key.str() == "read-only" || key.str() == "read_only") {
        rights.is_read_only |= switch_in(key, node);
      } else if (key.str() == "admin") {
        rights.is_admin = switch_in(key, node);
      } else if (key.str() == "prefixes") {
        rights.has_all_keys = false;
        rights.prefixes.add(prefixes_in(key, node));
      } else {
        fail(key, xseg::quoted(key.str()) + " is not a right. Use read-only, prefixes or admin." +
                      (node.is_table() ? " Put a name that has a dot in quotes." : ""));
      }
    }
    return rights;
  }

  [[noreturn]] void fail(const toml::key& key, std::string_view words) const {
    fail(key.source().begin.line, words);
  }

 private:
  [[noreturn]] void fail(size_t line, std::string_view words) const {
    throw xseg::Error("{} line {}: {}", xseg::quoted(path_), line, words);
  }

  bool switch_in(const toml::key& key, const toml::node& node) const {
    if (!node.is_boolean()) fail(key, fmt::format("{} takes true or false", key.str()));
    return node.as_boolean()->get();
  }

  std::vector<std::string> prefixes_in(const toml::key& key, const toml::node& node) const {
    if (!node.is_array() || !node.as_array()->is_homogeneous(toml::node_type::string))
      fail(key, R"(prefixes takes a list of one or more strings, such as ["shop:"])");
    std::vector<std::string> prefixes;
    for (const toml::node& element : *node.as_array()) {
      const std::string& prefix = prefixes.emplace_back(element.as_string()->get());
      if (prefix.empty() || prefix.size() > xseg::limits::kKeyBytes)
        fail(key, "a prefix has 1 to 250 bytes. For all keys, leave prefixes out.");
      if (prefix.ends_with('*')) fail(key, "a prefix has no wildcard. Leave the * out.");
    }
    return prefixes;
  }

  const std::string& path_;
};

}  // namespace

RightsFile RightsFile::parse(std::string_view text, const std::string& path,
                             const FindUser& find_user) {
  const RightsParser parser(path);
  const toml::table root = parser.read_toml(text);
  RightsFile file;
  for (const auto& [section, content] : root) {
    if (section.str() != "users" && section.str() != "default") {
      parser.fail(section, xseg::quoted(section.str()) +
                               " is unknown. Start each entry with [users.NAME] or [default].");
    }
    const toml::table& table = parser.table_in(section, content);
    if (section.str() == "default") {
      file.of_others = parser.rights_in(table);
      continue;
    }
    for (const auto& [name, entry] : table) {
      acl::Rights rights = parser.rights_in(parser.table_in(name, entry));
      const std::optional<std::string> user = find_user(name.str());
      if (!user) {
        parser.fail(name, fmt::format("the user {} has no password. Add one, or remove the entry.",
                                      xseg::quoted(name.str())));
      }
      if (!file.users.emplace(*user, std::move(rights)).second)
        parser.fail(name, fmt::format("the user {} has two entries", xseg::quoted(*user)));
    }
  }
  // An empty file, such as one that is being written, would give everybody full rights.
  if (file.users.empty() && !file.of_others)
    throw xseg::Error("{} names no user. Add an entry [users.NAME].", xseg::quoted(path));
  return file;
}

}  // namespace frontend
