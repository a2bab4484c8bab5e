#include "tools/skerry/config/help.hpp"

#include <fmt/format.h>

#include "peers/common/memcached/version.hpp"
#include "tools/skerry/config/catalog.hpp"
#include "xseg/command_line.hpp"
#include "xseg/settings/help.hpp"

namespace skerry {

std::string help_text(bool is_called_memcached) {
  xseg::Manifest help{.summary =
                          "Skerry: a cache server that takes memcached's clients and flags.\n"
                          "To get, set and list items, see `skerry cli --help`.\n"
                          "To copy a live server's items, see `skerry import --help`.\n"
                          "To save them in a file, see `skerry dump --help`.\n"
                          "To load such a file, see `skerry restore --help`.\n"
                          "To watch and change a ring, see `skerry ring --help`.",
                      .flags = catalog()->flags};
  std::vector<std::string> without_help;
  for (const bool in_memcached : {true, false}) {
    for (const xseg::Group& group : catalog()->groups) {
      for (const xseg::Setting& setting : group.settings) {
        if (exists_in_memcached(setting) != in_memcached) continue;
        if (setting.help.empty()) {
          without_help.push_back(setting.name);
        } else {
          help.add({group.title + (in_memcached ? " (memcached's flags)" : ""), {}, {setting}});
        }
      }
    }
  }
  help.footer = fmt::format(
      "SIGHUP reads the file of --config again, and applies each change that it can.\n"
      "These names for -o only tune memcached's internals, and have no effect: {}.",
      fmt::join(without_help, ", "));
  return (is_called_memcached ? version_text(true) : "") + xseg::help_text("skerry", help);
}

std::string version_text(bool is_called_memcached) {
  return is_called_memcached ? fmt::format("memcached {}\n", memcached::kVersion)
                             : fmt::format("skerry {}\n", xseg::version());
}

}  // namespace skerry
