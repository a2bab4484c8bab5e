// `xseg trace`: the main thread renews the sampling lease, and a second thread writes the samples.
// Blocked output therefore drops samples, which are counted, but cannot shorten or extend the
// lease.

#include <fcntl.h>

#include <csignal>
#include <future>
#include <thread>

#include <fmt/format.h>

#include "peers/common/terminal/text.hpp"
#include "tools/xseg/commands.hpp"
#include "tools/xseg/csv.hpp"

namespace xseg_tool {
namespace {

using namespace std::chrono_literals;

constexpr int64_t kLeaseNs = 2s / 1ns;
constexpr timespec kRenewalInterval{.tv_sec = 0, .tv_nsec = 50ms / 1ns};
constexpr auto kIdleSleep = 2ms;  // After a collection that found fewer than kFewSamples.
constexpr size_t kFewSamples = 256;
constexpr int64_t kDrainNs = 100ms / 1ns;  // For the requests that are in flight at the end.

// One run of `xseg trace`. It ends at --duration or --count, at SIGINT or SIGTERM, or when the
// segment ends.
class Recording {
 public:
  // The output is opened after tracing is acquired, so that a second tool, which is refused, does
  // not truncate the first one's file.
  explicit Recording(const Config& config)
      : segment_(live_segment_of(config)),
        csv_{{config.number<uint32_t>("sample"), config.has("keys")}, 0},
        tracing_(segment_, csv_.options),
        output_(open_output(config)),
        max_samples_(config.has("count") ? config.number("count") : UINT64_MAX) {
    csv_.start_ns = segment_.now_ns();
    if (config.duration("duration") != 0us)
      end_ns_ = csv_.start_ns + config.duration("duration") / 1ns;
  }

  void run() {
    sigset_t stop_signals;
    sigemptyset(&stop_signals);
    sigaddset(&stop_signals, SIGINT);
    sigaddset(&stop_signals, SIGTERM);
    ::pthread_sigmask(SIG_BLOCK, &stop_signals, nullptr);
    std::signal(SIGPIPE, SIG_IGN);

    renew();
    std::future<void> writer = std::async(std::launch::async, [this] { write_samples(); });
    while (::sigtimedwait(&stop_signals, nullptr, &kRenewalInterval) < 0 &&
           writer.wait_for(0s) == std::future_status::timeout && renew()) {
    }
    tracing_.stop();
    stopped_ns_ = segment_.now_ns();
    ::pthread_sigmask(SIG_UNBLOCK, &stop_signals, nullptr);  // A second signal ends a hung write.
    writer.get();
    fmt::print(stderr, "xseg: wrote {}, dropped {}{}\n", terminal::counted(written_, "sample"),
               tracing_.dropped(),
               tracing_.dropped() == 0
                   ? ""
                   : ". Raise --sample, write to a faster place, or make room in /dev/shm.");
  }

 private:
  static xseg::Fd open_output(const Config& config) {
    const std::string path = config.text("output");
    if (!config.has("output"))
      return xseg::Fd(xseg::checked(::dup(STDOUT_FILENO), "use the output"));
    const int flags = O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC;
    const int fd = ::open(path.c_str(), flags, config.has("keys") ? 0600 : 0666);
    return xseg::Fd(xseg::checked(fd, "create " + xseg::quoted(path)));
  }

  // Extends the lease. Returns false once the duration has passed or the segment has ended.
  bool renew() {
    const int64_t now_ns = segment_.now_ns();
    if (const int64_t lapse_ns = std::min(now_ns, end_ns_) - lease_end_ns_; lapse_ns > 0) {
      fmt::print(stderr, "xseg: sampling was off for {}, because this process stood still\n",
                 terminal::time_text(static_cast<double>(lapse_ns) / 1000));
    }
    if (segment_.has_ended()) {
      fmt::print(stderr, "xseg: the segment has ended\n");
      return false;
    }
    lease_end_ns_ = std::min(now_ns + kLeaseNs, end_ns_);
    tracing_.renew(lease_end_ns_);
    return now_ns < end_ns_;
  }

  void write_samples() {
    std::string text = csv_.heading();
    for (bool is_last = false; write(text) && !is_last && written_ != max_samples_;) {
      text.clear();
      const bool is_over = segment_.now_ns() - kDrainNs > stopped_ns_;
      const size_t count = tracing_.collect([&](const xseg::Sample& sample) {
        if (written_ == max_samples_) return;
        csv_.append_row(text, sample);
        ++written_;
      });
      is_last = is_over && count == 0;
      if (count < kFewSamples) std::this_thread::sleep_for(kIdleSleep);
    }
  }

  // Returns false if the reader has closed the pipe, as `head` does.
  bool write(std::string_view text) const {
    while (!text.empty()) {
      const ssize_t count = TEMP_FAILURE_RETRY(::write(output_.get(), text.data(), text.size()));
      if (count < 0 && errno == EPIPE) return false;
      text.remove_prefix(static_cast<size_t>(xseg::checked(count, "write the samples")));
    }
    return true;
  }

  const xseg::Segment segment_;
  SampleCsv csv_;
  xseg::Tracing tracing_;
  xseg::Fd output_;
  uint64_t max_samples_;
  int64_t end_ns_ = INT64_MAX;
  int64_t lease_end_ns_ = INT64_MAX;
  std::atomic<int64_t> stopped_ns_{INT64_MAX};
  uint64_t written_ = 0;
};

}  // namespace

void trace(const Config& config) { Recording(config).run(); }

}  // namespace xseg_tool
