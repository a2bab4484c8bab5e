// xseg: looks at segments, rewires them and repairs them.

#include <fmt/format.h>

#include "tools/xseg/commands.hpp"
#include "xseg/admin/rewire.hpp"
#include "xseg/command_line.hpp"

namespace xseg_tool {
namespace {

using namespace std::chrono_literals;

class Tool {
 public:
  void add_commands(CLI::App& app) {
    xseg::set_description(app, "Looks after Skerry's shared-memory segments.");
    add_views(app);
    add_tracing(app);
    add_rewiring(app);
    add_upkeep(app);
  }

  int run() {
    if (!chosen_) throw xseg::UsageError("give a command, such as `list` or `report NAME`");
    if (timeout_ < 1ms || interval_ < 1ms) throw xseg::UsageError("a time must be at least 1ms");
    chosen_();
    return status_;
  }

 private:
  // What a command takes.
  enum Takes : uint8_t { kName = 1, kPort = 2, kTimeout = 4, kJson = 8 };

  CLI::App& add(CLI::App& app, const std::string& word, unsigned takes, const std::string& help,
                const std::function<void()>& action) {
    CLI::App& command = xseg::add_command(app, word, help);
    xseg::after_reading(command, [this, action] { chosen_ = action; });
    if ((takes & kName) != 0) xseg::add_text(command, "name", name_, "The segment").required();
    if ((takes & kPort) != 0) xseg::add_text(command, "port", port_, "The port").required();
    if ((takes & kTimeout) != 0) {
      xseg::add_duration(
          command, "--timeout", timeout_, xseg::limits::kLongestTimeout,
          fmt::format("When to give up (default {})", xseg::kDefaultDrainTimeout.count()));
    }
    if ((takes & kJson) != 0) xseg::add_switch(command, "--json", as_json_, "Print JSON");
    return command;
  }

  void add_views(CLI::App& app) {
    add(app, "list", kJson, "Show every segment, and whether it is in use",
        [this] { list(format()); });
    add(app, "report", kName | kJson, "Draw the pipeline, and show each port's state and counters",
        [this] { report(open(), format()); });
    CLI::App& watch = add(app, "top", kName | kJson, "Watch each port's rate, queue and latency",
                          [this] { top(open_live(), interval_, count_, format()); });
    xseg::add_duration(watch, "--interval", interval_, 1h, "The time between frames (default 1)");
    xseg::add_number(watch, "--count", count_, 1, UINT32_MAX, "End after this many frames");
    CLI::App& asking = add(app, "ask", kName | kPort | kTimeout | kJson,
                           "Show a port's answer to a control topic", [this] {
                             ask(open(), port_, fmt::format("{}", fmt::join(words_, " ")), link_,
                                 timeout_, format());
                           });
    xseg::add_repeated(asking, "topic", words_, "The topic, and any value to set").required();
    xseg::add_number(asking, "--link", link_, 0, UINT16_MAX,
                     "The link to take, if the way leads to other hosts (default 0)");
  }

  void add_tracing(CLI::App& app) {
    CLI::App& command =
        add(app, "trace", kName, "Sample requests, and write the time of each hop as CSV",
            [this] { trace(open_live(), trace_); });
    xseg::add_number(command, "--sample", trace_.options.one_in, 1, UINT32_MAX,
                     "Trace one request in this many (default 100)");
    xseg::add_text(command, "-o,--output", trace_.output, "Write here, and not to standard output")
        .takes("FILE");
    xseg::add_duration(command, "--duration", trace_.duration, 24h * 365,
                       "End after this long (default 0, for no limit)");
    xseg::add_number(command, "--count", trace_.count, 1, UINT32_MAX,
                     "End after this many samples");
    xseg::add_switch(command, "--keys", trace_.options.shows_keys,
                     "Add a column with each request's key");
  }

  void add_rewiring(CLI::App& app) {
    constexpr unsigned kTakes = kName | kPort | kTimeout;
    CLI::App& plug = add(app, "plug", kTakes, "Splice a port into a route", [this] {
      if (other_.empty() && before_.empty())
        throw xseg::UsageError("--after or --before is required");
      if (before_.empty()) return xseg::plug(open(), port_, other_, timeout_);
      xseg::plug_before(open(), port_, before_, timeout_);
    });
    xseg::add_text(plug, "--after", other_, "The port that is to send to it");
    xseg::add_text(plug, "--before", before_, "The port that it is to stand before, in every route")
        .excludes("--after");
    add(app, "unplug", kTakes, "Drain a port, and route around it",
        [this] { xseg::unplug(open(), port_, timeout_); });
    CLI::App& set_next = add(app, "set-next", kTakes, "Change a port's route",
                             [this] { xseg::set_next(open(), port_, other_, timeout_); });
    xseg::add_text(set_next, "next", other_, "The port that it is to send to").required();
  }

  void add_upkeep(CLI::App& app) {
    add(app, "restart", kName | kPort | kJson,
        "Replace a supervised peer with the program now on disk",
        [this] { restart(open(), port_, format()); });
    add(app, "verify", kName | kJson, "Account for every slot and buffer; exit with 1 at a fault",
        [this] { status_ = verify(open(), format()) ? EXIT_SUCCESS : EXIT_FAILURE; });
    add(app, "recover", kName | kTimeout | kJson, "Reclaim what dead peers and clients left",
        [this] { recover(open(), timeout_, format()); });
    add(app, "create", kName, "Make a segment for peers that are started by hand",
        [this] { create(name_); });
    CLI::App& destroy = add(app, "destroy", kName, "Remove a segment that nobody uses",
                            [this] { xseg::Directory::destroy(name_, force_); });
    xseg::add_switch(destroy, "--force", force_, "Even if it holds dirty data, which is then lost");
  }

  xseg::Segment open() const { return xseg::Segment::open(name_); }
  xseg::Segment open_live() const {
    xseg::Segment segment = open();
    if (segment.has_ended()) {
      throw xseg::Error("the segment's skerry is not running. `xseg report` shows what it left.");
    }
    return segment;
  }
  Format format() const { return as_json_ ? Format::kJson : Format::kText; }

  std::function<void()> chosen_;
  std::string name_;
  std::string port_;
  std::string other_;
  std::string before_;
  std::vector<std::string> words_;
  bool force_ = false;
  std::chrono::microseconds timeout_ = xseg::kDefaultDrainTimeout;
  std::chrono::microseconds interval_ = 1s;
  uint64_t count_ = 0;
  uint16_t link_ = 0;
  TraceSettings trace_;
  bool as_json_ = false;
  int status_ = EXIT_SUCCESS;
};

}  // namespace
}  // namespace xseg_tool

int main(int argc, char** argv) {
  xseg_tool::Tool tool;
  return xseg::run_command_line(
      "xseg", argc, argv, [&](CLI::App& app) { tool.add_commands(app); },
      [&] { return tool.run(); });
}
