// xseg: looks at segments, and removes those that were left behind.

#include <iostream>

#include <CLI/App.hpp>

#include "tools/xseg/views.hpp"
#include "xseg/command_line.hpp"
#include "xseg/directory.hpp"

namespace {

struct Arguments {
  std::string name;
  bool as_json = false;
};

void add_commands(CLI::App& app, Arguments& given) {
  app.description("Looks after Skerry's shared-memory segments.");
  app.require_subcommand(1);
  CLI::App* const list = app.add_subcommand("list", "Show every segment, and whether it is in use");
  CLI::App* const report = app.add_subcommand("report", "Show a segment's ports and counters");
  CLI::App* const destroy = app.add_subcommand("destroy", "Remove a segment that nobody uses");
  for (CLI::App* const command : {report, destroy})
    command->add_option("name", given.name, "The segment")->required();
  for (CLI::App* const command : {list, report})
    command->add_flag("--json", given.as_json, "Print JSON");
  list->callback([&] { std::cout << xseg_tool::list_segments(given.as_json); });
  report->callback([&] { std::cout << xseg_tool::report_segment(given.name, given.as_json); });
  destroy->callback([&] { xseg::Directory::destroy(given.name); });
}

}  // namespace

int main(int argc, char** argv) {
  Arguments given;
  return xseg::run_command_line(
      "xseg", argc, argv, [&](CLI::App& app) { add_commands(app, given); },
      [] { return EXIT_SUCCESS; });
}
