// `xseg top`: each port's activity between two snapshots.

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
  uint64_t direct_reads_per_s;       // They are among the requests.
  uint64_t errors;                   // Requests that timed out, or failed after a crash downstream.
  std::optional<double> latency_us;  // The mean of the sampled requests, if there were any.
};

Activity activity_of(const PortReport& port, const Snapshot& before, const Snapshot& now) {
  const auto earlier = std::ranges::find(before.ports(), port.name, &PortReport::name);
  const auto increase = [&](TransportCounter counter) {
    const uint64_t from = earlier == before.ports().end() ? 0 : earlier->totals[counter];
    // A port that was released and registered again counts from zero.
    return static_cast<double>(port.totals[counter] - (from <= port.totals[counter] ? from : 0));
  };
  using enum TransportCounter;
  const double seconds = static_cast<double>(now.time_ns() - before.time_ns()) / 1e9;
  const double samples = increase(kLatencySamples);
  return {static_cast<uint64_t>(std::ceil(increase(kRequests) / seconds)),
          static_cast<uint64_t>(std::ceil(increase(kDirectReads) / seconds)),
          static_cast<uint64_t>(increase(kFailed) + increase(kTimedOut)),
          samples == 0 ? std::nullopt : std::optional(increase(kLatencyUs) / samples)};
}

Json frame_json(const Snapshot& before, const Snapshot& now) {
  Json json = {{"time_ms", now.time_ns() / 1'000'000}};
  json.update(now.json([&](const PortReport& port) -> Json {
    const Activity activity = activity_of(port, before, now);
    return {{"requests_per_s", activity.requests_per_s},
            {"direct_reads_per_s", activity.direct_reads_per_s},
            {"latency_us", activity.latency_us ? Json(*activity.latency_us) : Json()},
            {"errors", activity.errors}};
  }));
  return json;
}

std::string frame_text(const Snapshot& before, const Snapshot& now) {
  std::vector<terminal::Row> rows{{"PORT", "STATE", "PID", "REQ/S", "DIRECT/S", "LATENCY", "ERRORS",
                                   "QUEUED", "HELD", "OLDEST", "FROM"}};
  for (const PortReport& port : now.ports()) {
    const Activity activity = activity_of(port, before, now);
    const std::optional<xseg::PortLoad> load = now.load_of(port);
    rows.push_back(
        {terminal::printable(port.name), std::string(name_of(port.state)),
         fmt::format("{}{}", port.latest.pid, is_in_another_pid_namespace(port) ? "*" : ""),
         std::to_string(activity.requests_per_s), std::to_string(activity.direct_reads_per_s),
         activity.latency_us ? terminal::time_text(*activity.latency_us) : "-",
         std::to_string(activity.errors), load ? std::to_string(load->queued) : "-",
         load ? std::to_string(load->held) : "-",
         load && load->oldest_us != 0 ? terminal::time_text(load->oldest_us) : "-",
         load ? now.senders_text(*load) : ""});
  }
  const bool has_footnote = std::ranges::any_of(now.ports(), is_in_another_pid_namespace);
  return now.heading() + '\n' + terminal::table_text(rows) +
         (has_footnote ? "* in another PID namespace\n" : "");
}

// Adds the escape codes that draw a frame over the previous one, cropped to the window. It sets no
// terminal mode, so Ctrl-C leaves nothing to restore.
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

}  // namespace

void top(const Config& config) {
  const xseg::Segment segment = live_segment_of(config);
  const bool is_terminal = ::isatty(STDOUT_FILENO) != 0;
  Snapshot before(segment);
  for (uint64_t frame = 0; !config.has("count") || frame < config.number("count"); ++frame) {
    // The sleep is in steps, so that the end of the segment is noticed during a long interval.
    constexpr std::chrono::microseconds kStep = 200ms;
    for (auto left = config.duration("interval"); left > 0us && !segment.has_ended(); left -= kStep)
      std::this_thread::sleep_for(std::min(left, kStep));
    if (segment.has_ended()) return fmt::print(stderr, "xseg: the segment has ended\n");
    Snapshot now(segment);
    if (config.has("json")) {
      print_json(frame_json(before, now), -1);
    } else {
      const std::string text = frame_text(before, now);
      terminal::print(is_terminal ? in_place(text) : text + '\n');
    }
    before = std::move(now);
  }
}

}  // namespace xseg_tool
