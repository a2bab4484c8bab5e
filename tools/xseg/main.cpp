// xseg: looks at segments, and removes those that were left behind.

#include <CLI/App.hpp>
#include <fmt/core.h>

#include "tools/xseg/views.hpp"
#include "xseg/command_line.hpp"
#include "xseg/directory.hpp"

int main(int argc, char** argv) {
  std::string name;
  bool as_json = false;
  const auto add_commands = [&](CLI::App& app) {
    app.description("Looks after Skerry's shared-memory segments.");
    app.require_subcommand(1);
    const auto add_name = [&](CLI::App* command) {
      command->add_option("name", name, "The segment")->required();
    };
    const auto add_json = [&](CLI::App* command) {
      command->add_flag("--json", as_json, "Print JSON");
    };

    CLI::App* const list =
        app.add_subcommand("list", "Show every segment, and whether it is in use");
    add_json(list);
    list->callback([&] { fmt::print("{}", xseg_tool::list_segments(as_json)); });

    CLI::App* const report = app.add_subcommand("report", "Show a segment's ports and counters");
    add_name(report);
    add_json(report);
    report->callback([&] { fmt::print("{}", xseg_tool::report_segment(name, as_json)); });

    CLI::App* const destroy = app.add_subcommand("destroy", "Remove a segment that nobody uses");
    add_name(destroy);
    destroy->callback([&] { xseg::Directory::destroy(name); });
  };
  return xseg::run_command_line("xseg", argc, argv, add_commands, [] { return EXIT_SUCCESS; });
}
