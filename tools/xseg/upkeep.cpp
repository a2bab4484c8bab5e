// `restart`, `recover` and `verify`.

#include <fmt/format.h>

#include "peers/common/terminal/text.hpp"
#include "tools/xseg/commands.hpp"
#include "tools/xseg/json.hpp"
#include "xseg/admin/repair.hpp"
#include "xseg/admin/report.hpp"
#include "xseg/admin/supervision.hpp"
#include "xseg/admin/verify.hpp"
#include "xseg/os/retry.hpp"
#include "xseg/tables.hpp"

namespace xseg_tool {
namespace {

// For the live to let go of the dead. A peer needs a moment; a client does so at its next call.
constexpr std::chrono::seconds kPatience{1};

struct Remains {
  std::string port;
  int pid;
  size_t slots = 0;  // Of its own pools, and in use.
};

// Of each run that is dead, by its serial number.
std::map<uint32_t, Remains> remains_of(const xseg::Segment& segment,
                                       const xseg::Transport& transport) {
  xseg::Control& control = segment.control();
  std::map<uint32_t, Remains> dead;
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

void restart(const xseg::Segment& segment, const std::string& port, Format format) {
  const int pid = xseg::restart_peer(segment, port);
  if (format == Format::kText)
    return terminal::print(fmt::format("{} is now pid {}\n", terminal::printable(port), pid));
  print_json({{"port", port}, {"pid", pid}});
}

void recover(const xseg::Segment& segment, std::chrono::microseconds timeout, Format format) {
  const xseg::Transport transport(segment);
  const std::map<uint32_t, Remains> found = remains_of(segment, transport);
  xseg::retry_for(kPatience, [&] {
    segment.notice_deaths();
    xseg::repair(xseg::TableLock(segment, timeout), transport);
    return !xseg::has_dead_runs(segment.control());
  });
  const std::map<uint32_t, Remains> left = remains_of(segment, transport);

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
  if (format == Format::kText) return terminal::print(text);
  print_json(json);
}

bool verify(const xseg::Segment& segment, Format format) {
  const xseg::Verdict verdict = xseg::verify(segment);
  if (format == Format::kJson) {
    print_json({{"clean", verdict.faults.empty()},
                {"slots", verdict.slots},
                {"slots_in_use", verdict.slots_in_use},
                {"buffer_bytes_in_use", verdict.buffer_bytes_in_use},
                {"faults", verdict.faults}});
  } else {
    for (const std::string& fault : verdict.faults)
      terminal::print(fmt::format("fault: {}\n", terminal::printable(fault)));
    terminal::print(fmt::format(
        "{}: {} of {} in use, with {} of buffers\n",
        verdict.faults.empty() ? "clean" : terminal::counted(verdict.faults.size(), "fault"),
        verdict.slots_in_use, terminal::counted(verdict.slots, "slot"),
        terminal::counted(verdict.buffer_bytes_in_use, "byte")));
  }
  return verdict.faults.empty();
}

}  // namespace xseg_tool
