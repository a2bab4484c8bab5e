// xseg: inspects segments, rewires them and repairs them.

#include "tools/xseg/commands.hpp"
#include "xseg/admin/rewire.hpp"
#include "xseg/settings/flags.hpp"
#include "xseg/trace/tracing.hpp"

namespace xseg_tool {
namespace {

void run_plug(const Config& config) {
  if (!config.has("after") && !config.has("before"))
    throw xseg::UsageError("--after or --before is required");
  const std::string port = config.text("PORT");
  const std::chrono::microseconds timeout = config.duration("timeout");
  if (config.has("after")) return plug(segment_of(config), port, config.text("after"), timeout);
  plug_before(segment_of(config), port, config.text("before"), timeout);
}

xseg::Tool subcommand(const char* name, const char* summary, std::vector<xseg::Setting> flags,
                      std::function<void(const Config&)> body) {
  return {name, {.summary = summary, .flags = std::move(flags)}, std::move(body)};
}

// clang-format off
std::vector<xseg::Tool> subcommands() {
  using namespace xseg::types;
  const xseg::Setting name{"NAME", text("NAME"), kRequired, "The segment."};
  const xseg::Setting port{"PORT", text("PORT"), kRequired, "The port."};
  const xseg::Setting json{"--json", kSwitch, "", "Prints JSON."};
  const xseg::Setting timeout{"--timeout", duration(1ms),
                              std::to_string(xseg::kDefaultDrainTimeout.count()), "When to give up."};
  return {
    subcommand("list", "Shows every segment, and whether it is in use.", {json}, list),
    subcommand("report", "Draws the pipeline, and shows each port's state and counters.", {name, json},
      report),
    subcommand("top", "Watches each port's rate, queue and latency.", {name, json,
        {"--interval", duration(1ms, 1h), "1", "The time between frames."},
        {"--count", number(1, UINT32_MAX), "", "Ends after this many frames."}},
      top),
    subcommand("ask", "Shows a port's answer to a control topic.", {name, port,
        {"TOPIC", repeated("TOPIC"), kRequired, "The topic, and any value to set."}, timeout, json,
        {"--link", number(0, UINT16_MAX), "0", "The link to take, if the route leads to other hosts."}},
      ask),
    subcommand("trace", "Samples requests, and writes the time of each hop as CSV.", {name,
        {"--sample", number(1, UINT32_MAX), std::to_string(xseg::Tracing::Options().one_in),
         "Traces one request in this many."},
        {"-o --output", kFile, "(standard output)", "Where to write."},
        {"--duration", duration(0s, 24h * 365), "0", "Ends after this long. 0 is no limit."},
        {"--count", number(1, UINT32_MAX), "", "Ends after this many samples."},
        {"--keys", kSwitch, "", "Adds a column with each request's key."}},
      trace),
    subcommand("plug", "Splices a port into a route.", {name, port, timeout,
        {"--after", text("PORT"), "", "The port that is to send to it."},
        {"--before", text("PORT"), "", "The port to splice it in front of, in every route.",
         {.conflicts = {{"after"}}}}},
      run_plug),
    subcommand("unplug", "Drains a port, and routes around it.", {name, port, timeout},
      [](const Config& c) { unplug(segment_of(c), c.text("PORT"), c.duration("timeout")); }),
    subcommand("set-next", "Changes a port's route.", {name, port,
        {"NEXT", text("NEXT"), kRequired, "The port that it is to send to."}, timeout},
      [](const Config& c) {
        set_next(segment_of(c), c.text("PORT"), c.text("NEXT"), c.duration("timeout"));
      }),
    subcommand("restart", "Replaces a supervised peer with the program now on disk.", {name, port, json},
      restart),
    subcommand("verify", "Accounts for every slot and buffer, and exits with 1 at a fault.",
      {name, json}, verify),
    subcommand("recover", "Reclaims what dead peers and clients left.", {name, timeout, json},
      recover),
    subcommand("create", "Makes a segment for peers that are started by hand.", {name}, create),
    subcommand("destroy", "Removes a segment that nobody uses.", {name,
        {"--force", kSwitch, "", "Even if it holds dirty data, which is then lost."}},
      [](const Config& c) { xseg::Directory::destroy(c.text("NAME"), c.has("force")); })};
}
// clang-format on

}  // namespace
}  // namespace xseg_tool

int main(int argc, char** argv) {
  const xseg::Manifest manifest{"Looks after Skerry's shared-memory segments."};
  return xseg::run_tool({"xseg", manifest, {}, xseg_tool::subcommands()}, argc, argv);
}
