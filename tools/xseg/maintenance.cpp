// `xseg restart`, `xseg recover` and `xseg verify`.

#include <fmt/format.h>

#include "peers/common/terminal/text.hpp"
#include "tools/xseg/commands.hpp"
#include "tools/xseg/json.hpp"
#include "xseg/admin/repair.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/admin/supervision.hpp"
#include "xseg/admin/verify.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/settings/flags.hpp"
#include "xseg/tables.hpp"

namespace xseg_tool {
namespace {

// How long `recover` waits for live runs to close their lanes to dead ones. A peer does so within
// moments, but a client only at its next call.
constexpr std::chrono::seconds kReleaseTimeout{1};

struct DeadRun {
  std::string port;
  int pid;
  size_t slots = 0;  // The slots of its pools that are still in use.
};

// The dead runs that have not been reclaimed, by serial number.
std::map<uint32_t, DeadRun> dead_runs_of(const xseg::Segment& segment,
                                         const xseg::Transport& transport) {
  xseg::Control& control = segment.control();
  std::map<uint32_t, DeadRun> dead;
  xseg::for_each_run(control, [&](xseg::RunId, const xseg::RunRecord& run, xseg::RunState state) {
    if (segment.is_alive(state) || raw(run.port) >= xseg::limits::kPorts) return;
    dead[state.serial] = {std::string(control[run.port].name.view()), run.profile.pid};
  });
  xseg::scan_slots(segment, transport, [&](xseg::Offset, const xseg::SlotSnapshot& slot, uint32_t) {
    if (const auto found = dead.find(slot.serial); found != dead.end()) ++found->second.slots;
  });
  return dead;
}

}  // namespace

void restart(const Config& config) {
  const std::string port = config.text("PORT");
  const int pid = xseg::restart_peer(segment_of(config), port);
  print_result(config, {{"port", port}, {"pid", pid}},
               fmt::format("{} is now pid {}\n", terminal::printable(port), pid));
}

void recover(const Config& config) {
  const xseg::Segment segment = segment_of(config);
  const xseg::Transport transport(segment);
  const std::map<uint32_t, DeadRun> found = dead_runs_of(segment, transport);
  xseg::retry_for(kReleaseTimeout, [&] {
    segment.mark_dead_runs();
    xseg::repair(xseg::TableLock(segment, config.duration("timeout")), transport);
    return !xseg::has_dead_runs(segment.control());
  });
  const std::map<uint32_t, DeadRun> left = dead_runs_of(segment, transport);

  Json json = {{"reclaimed", Json::array()}, {"in_use", Json::array()}};
  std::string text = found.empty() ? "There is nothing to reclaim.\n" : "";
  for (const auto& [serial, run] : found) {
    const bool is_left = left.contains(serial);
    json[is_left ? "in_use" : "reclaimed"].push_back(
        {{"port", run.port}, {"pid", run.pid}, {"slots", run.slots}});
    const std::string what =
        fmt::format("the dead {} (pid {}), with {} in use", terminal::printable(run.port), run.pid,
                    terminal::counted(run.slots, "slot"));
    text += is_left ? fmt::format("Left {}: a stalled peer or an idle client has yet to let go.\n",
                                  what)
                    : fmt::format("Reclaimed {}.\n", what);
  }
  print_result(config, json, text);
}

void verify(const Config& config) {
  const auto result = xseg::verify(segment_of(config));
  const Json json = {{"clean", result.faults.empty()},
                     {"slots", result.slots},
                     {"slots_in_use", result.slots_in_use},
                     {"buffer_bytes_in_use", result.buffer_bytes_in_use},
                     {"faults", result.faults}};
  std::string text;
  for (const std::string& fault : result.faults)
    text += "fault: " + terminal::printable(fault) + '\n';
  text += fmt::format(
      "{}: {} of {} in use, with {} of buffers\n",
      result.faults.empty() ? "clean" : terminal::counted(result.faults.size(), "fault"),
      result.slots_in_use, terminal::counted(result.slots, "slot"),
      terminal::counted(result.buffer_bytes_in_use, "byte"));
  print_result(config, json, text);
  if (!result.faults.empty()) throw xseg::ExitStatus(EXIT_FAILURE);
}

}  // namespace xseg_tool
