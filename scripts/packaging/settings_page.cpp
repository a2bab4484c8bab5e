// Writes the tables of docs/settings.md from the manifests. The prose around them is kept.
//
//   skerry-settings-page PAGE
//
// A table stands between "<!-- table: TITLE -->" and "<!-- end -->". A group that the page lacks
// gets a section at its end.

#include <algorithm>
#include <fstream>
#include <sstream>

#include <fmt/format.h>

#include "tools/skerry/config/catalog.hpp"
#include "xseg/command_line.hpp"
#include "xseg/os/text_file.hpp"
#include "xseg/settings/help.hpp"

namespace {

using xseg::Setting;

// Puts the flags and the names of -o that a text mentions into backquotes.
std::string markdown_of(const std::string& text) {
  std::istringstream words(text);
  std::string result;
  bool is_code = false;
  for (std::string word; words >> word;) {
    const bool is_flag = word.size() > 1 && word[0] == '-' && std::isdigit(word[1]) == 0;
    const auto quotes = std::ranges::count(word, '`');
    if (!is_code && quotes == 0 && (is_flag || word.find('_') != std::string::npos))
      word = '`' + word.insert(word.find_last_not_of(".,:;") + 1, "`");
    is_code ^= quotes % 2 != 0;
    result += (result.empty() ? "" : " ") + word;
  }
  return result;
}

std::string names_of(const Setting& setting) {
  const std::string flag = '`' + setting.flag() + '`';
  return setting.letter == 0 ? flag : fmt::format("`-{}`, {}", setting.letter, flag);
}

std::string_view reload_of(const Setting& setting) {
  if (setting.reload == xseg::Reload::kNothing) return "";
  if (setting.reload == xseg::Reload::kRestart) return "restart";
  return setting.restarts_to_toggle ? "live, if set" : "live";
}

std::string table_of(const std::vector<Setting>& settings) {
  std::string table =
      "| setting | takes | default | changes | meaning |\n| --- | --- | --- | --- | --- |\n";
  std::vector<std::string> without_help;
  for (const Setting& setting : settings) {
    if (setting.help.empty()) {
      without_help.push_back(names_of(setting));
      continue;
    }
    std::string takes = setting.type.range_text();
    if (takes.empty() && setting.type.needs_value())
      takes = fmt::format("`{}`", setting.type.placeholder);
    table += fmt::format("| {} | {} | {} | {} | {} |\n", names_of(setting), takes,
                         markdown_of(default_text_of(setting)), reload_of(setting),
                         markdown_of(description_of(setting, *skerry::catalog())));
  }
  if (without_help.empty()) return table;
  return table + fmt::format("| {} | | | | They tune memcached's internals. |\n",
                             fmt::join(without_help, ", "));
}

std::string table_of_conflicts() {
  std::string table = "| this | with | because |\n| --- | --- | --- |\n";
  for (const Setting* setting : skerry::catalog()->settings()) {
    for (const auto& [other, reason] : setting->conflicts) {
      table += fmt::format("| {} | {} | {} |\n", names_of(*setting),
                           names_of(skerry::find_setting(other)), markdown_of(std::string(reason)));
    }
  }
  return table;
}

void place_table(std::string& page, const std::string& title, const std::string& table) {
  const std::string opening = fmt::format("<!-- table: {} -->\n", title);
  if (page.find(opening) == std::string::npos)
    page += fmt::format("\n## {}\n\n{}<!-- end -->\n", title, opening);
  const size_t start = page.find(opening) + opening.size();
  const size_t end = page.find("<!-- end -->", start);
  if (end == std::string::npos) throw xseg::Error("no <!-- end --> follows " + opening);
  page.replace(start, end - start, '\n' + table + '\n');
}

}  // namespace

int main(int argc, char** argv) {
  return xseg::run_and_report("skerry-settings-page", [&] {
    if (argc != 2) throw xseg::Error("name the page to rewrite, which is docs/settings.md");
    const std::string path = argv[1];
    std::string page = xseg::read_file(xseg::open_to_read(path).get(), path, size_t{1} << 20);
    for (const xseg::Group& group : skerry::catalog()->groups)
      place_table(page, group.title, table_of(group.settings));
    place_table(page, "Only on the command line", table_of(skerry::catalog()->flags));
    place_table(page, "Conflicts", table_of_conflicts());
    if (!(std::ofstream(path) << page << std::flush)) xseg::throw_errno("write " + path);
    return EXIT_SUCCESS;
  });
}
