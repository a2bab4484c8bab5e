// xseg: looks at segments, and removes those that were left behind.

#include <iostream>

#include <CLI/App.hpp>

#include "tools/xseg/views.hpp"
#include "xseg/command_line.hpp"
#include "xseg/rewire.hpp"
#include "xseg/supervision.hpp"

namespace {

struct Arguments {
  std::string name;
  std::string port;
  std::string other;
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
  CLI::App* const create = app.add_subcommand("create", "Make a segment with no peers");
  CLI::App* const plug = app.add_subcommand("plug", "Splice a port in");
  CLI::App* const unplug = app.add_subcommand("unplug", "Drain a port and route around it");
  CLI::App* const set_next = app.add_subcommand("set-next", "Change a port's route");
  CLI::App* const restart = app.add_subcommand("restart", "Replace a supervised peer");
  for (CLI::App* const command : {create, plug, unplug, set_next, restart})
    command->add_option("name", given.name, "The segment")->required();
  for (CLI::App* const command : {plug, unplug, set_next, restart})
    command->add_option("port", given.port, "The port")->required();
  plug->add_option("--after", given.other, "The port that is to send to it")->required();
  set_next->add_option("next", given.other, "The port that it is to send to")->required();
  const auto open = [&] { return xseg::Segment::open(given.name); };
  create->callback(
      [&] { xseg::Segment::create(xseg::Directory::claim(given.name), {.has_owner = false}); });
  plug->callback([&, open] { xseg::plug(open(), given.port, given.other, xseg::kDefaultDrainTimeout); });
  unplug->callback([&, open] { xseg::unplug(open(), given.port, xseg::kDefaultDrainTimeout); });
  set_next->callback(
      [&, open] { xseg::set_next(open(), given.port, given.other, xseg::kDefaultDrainTimeout); });
  restart->callback([&, open] { xseg::restart_peer(open(), given.port); });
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
