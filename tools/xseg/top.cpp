// `top`: what each port did between two snapshots.

#include <sys/ioctl.h>
#include <unistd.h>

#include <cmath>
#include <thread>

#include <fmt/format.h>

#include "peers/common/terminal/text.hpp"
#include "tools/xseg/commands.hpp"
#include "tools/xseg/snapshot.hpp"

namespace xseg_tool {
namespace {

using namespace std::chrono_literals;
using xseg::PortReport;
using xseg::TransportCounter;

struct Activity {
  uint64_t requests_per_s;
  uint64_t errors;                   // Requests that it failed after a crash, or that timed out.
  std::optional<double> latency_us;  // The mean of those that were sampled, if any.
};

Activity activity_of(const PortReport& port, const Snapshot& before, const Snapshot& now) {
  const auto earlier = std::ranges::find(before.ports(), port.name, &PortReport::name);
  const auto rise = [&](TransportCounter meter) {
    const uint64_t from = earlier == before.ports().end() ? 0 : earlier->totals[meter];
    // A port that was given up and registered again counts from zero.
    return port.totals[meter] - (from <= port.totals[meter] ? from : 0);
  };
  const double seconds = static_cast<double>(now.time_ns() - before.time_ns()) / 1e9;
  Activity activity{
      static_cast<uint64_t>(
          std::ceil(static_cast<double>(rise(TransportCounter::kRequests)) / seconds)),
      rise(TransportCounter::kFailed) + rise(TransportCounter::kTimedOut), std::nullopt};
  if (const uint64_t samples = rise(TransportCounter::kLatencySamples); samples != 0) {
    activity.latency_us =
        static_cast<double>(rise(TransportCounter::kLatencyUs)) / static_cast<double>(samples);
  }
  return activity;
}

Json frame_json(const Snapshot& before, const Snapshot& now) {
  Json json = {{"time_ms", now.time_ns() / 1'000'000}};
  json.update(now.json());
  auto entry = json["ports"].begin();
  for (const PortReport& port : now.ports()) {
    const Activity activity = activity_of(port, before, now);
    entry->update({{"requests_per_s", activity.requests_per_s},
                   {"latency_us", activity.latency_us ? Json(*activity.latency_us) : Json()},
                   {"errors", activity.errors}});
    ++entry;
  }
  return json;
}

std::string frame_text(const Snapshot& before, const Snapshot& now) {
  std::vector<terminal::Row> rows{
      {"PORT", "STATE", "PID", "REQ/S", "LATENCY", "ERRORS", "QUEUED", "HELD", "OLDEST", "FROM"}};
  for (const PortReport& port : now.ports()) {
    const Activity activity = activity_of(port, before, now);
    const std::optional<xseg::PortLoad> load = now.load_of(port);
    rows.push_back(
        {terminal::printable(port.name), std::string(name_of(port.state)),
         fmt::format("{}{}", port.latest.pid, is_in_another_pid_namespace(port) ? "*" : ""),
         std::to_string(activity.requests_per_s),
         activity.latency_us ? terminal::time_text(*activity.latency_us) : "-",
         std::to_string(activity.errors), load ? std::to_string(load->queued) : "-",
         load ? std::to_string(load->held) : "-",
         load && load->oldest_us != 0 ? terminal::time_text(load->oldest_us) : "-",
         load ? now.senders_text(*load) : ""});
  }
  const bool has_strangers = std::ranges::any_of(now.ports(), is_in_another_pid_namespace);
  return now.heading() + '\n' + terminal::table_text(rows) +
         (has_strangers ? "* in another PID namespace\n" : "");
}

// Writes over the last frame, as much as fits. No mode is set, so none is left set at a Ctrl-C.
std::string in_place(std::string_view frame) {
  winsize window{};
  ::ioctl(STDOUT_FILENO, TIOCGWINSZ, &window);
  const size_t width = window.ws_col > 1 ? window.ws_col - 1U : SIZE_MAX;
  std::string screen = "\x1b[H";
  for (size_t row = 1; !frame.empty() && row != window.ws_row; ++row) {
    const size_t end = frame.find('\n');
    screen += fmt::format("{}\x1b[K\n", frame.substr(0, std::min(end, width)));
    frame.remove_prefix(end + 1);
  }
  return screen + "\x1b[J";
}

// False if the segment ends meanwhile.
bool sit_out(const xseg::Segment& segment, std::chrono::microseconds time) {
  for (constexpr std::chrono::microseconds kStep = 200ms; time > 0us && !segment.has_ended();
       time -= kStep) {
    std::this_thread::sleep_for(std::min(time, kStep));
  }
  return !segment.has_ended();
}

}  // namespace

void top(const xseg::Segment& segment, std::chrono::microseconds interval, uint64_t count,
         Format format) {
  const bool is_terminal = ::isatty(STDOUT_FILENO) != 0;
  Snapshot before(segment);
  for (uint64_t frame = 0; count == 0 || frame < count; ++frame) {
    if (!sit_out(segment, interval)) {
      fmt::print(stderr, "xseg: the segment has ended\n");
      return;
    }
    Snapshot now(segment);
    if (format == Format::kJson) {
      print_json(frame_json(before, now), Layout::kOneLine);
    } else {
      const std::string text = frame_text(before, now);
      terminal::print(is_terminal ? in_place(text) : text + '\n');
    }
    before = std::move(now);
  }
}

}  // namespace xseg_tool
