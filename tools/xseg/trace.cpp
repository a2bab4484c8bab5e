// `trace`: one thread keeps sampling on, and another writes the samples. So output that blocks
// costs samples, which are terminal::counted, but neither ends the lease nor makes it last too
// long.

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
constexpr timespec kBetweenRenewals{.tv_sec = 0, .tv_nsec = 50ms / 1ns};
constexpr auto kBetweenCollections = 2ms;  // Unless the last found more than a few samples.
constexpr size_t kFewSamples = 256;
constexpr int64_t kLastSamplesNs = 100ms / 1ns;  // For requests that are under way at the end.

class Recording {
 public:
  // The output is opened last, so that a tool that is refused does not empty the other one's file.
  Recording(const xseg::Segment& segment, const TraceSettings& settings)
      : segment_(segment),
        settings_(settings),
        tracing_(segment, settings.options),
        output_(open_output(settings)),
        start_ns_(segment.now_ns()),
        end_ns_(settings.duration == 0us ? INT64_MAX : start_ns_ + settings.duration / 1ns),
        csv_(settings.options, start_ns_) {}

  void run() {
    sigset_t endings;
    sigemptyset(&endings);
    sigaddset(&endings, SIGINT);
    sigaddset(&endings, SIGTERM);
    ::pthread_sigmask(SIG_BLOCK, &endings, nullptr);
    std::signal(SIGPIPE, SIG_IGN);

    renew();
    std::future<void> writer = std::async(std::launch::async, [this] { write_samples(); });
    while (::sigtimedwait(&endings, nullptr, &kBetweenRenewals) < 0 &&
           writer.wait_for(0s) == std::future_status::timeout && renew()) {
    }
    tracing_.stop();
    stopped_ns_ = segment_.now_ns();
    ::pthread_sigmask(SIG_UNBLOCK, &endings, nullptr);  // A second one ends a write that hangs.
    writer.get();
    fmt::print(stderr, "xseg: wrote {}, dropped {}{}\n", terminal::counted(written_, "sample"),
               tracing_.dropped(),
               tracing_.dropped() == 0
                   ? ""
                   : ". Raise --sample, write to a faster place, or make room in /dev/shm.");
  }

 private:
  static xseg::Fd open_output(const TraceSettings& settings) {
    if (!settings.output) return xseg::Fd(xseg::checked(::dup(STDOUT_FILENO), "use the output"));
    const mode_t mode = settings.options.shows_keys ? 0600 : 0666;
    return xseg::Fd(xseg::checked(
        ::open(settings.output->c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, mode),
        "create " + xseg::quoted(*settings.output)));
  }

  // False once it is time to end.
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
    for (bool is_last = false; write(text) && !is_last && written_ != settings_.count;) {
      text.clear();
      const bool is_over = segment_.now_ns() - kLastSamplesNs > stopped_ns_;
      const size_t count = tracing_.collect([&](const xseg::Sample& sample) {
        if (written_ == settings_.count) return;
        csv_.append_row(text, sample);
        ++written_;
      });
      is_last = is_over && count == 0;
      if (count < kFewSamples) std::this_thread::sleep_for(kBetweenCollections);
    }
  }

  // False if the reader has gone, as `head` does.
  bool write(std::string_view text) const {
    while (!text.empty()) {
      const ssize_t count = TEMP_FAILURE_RETRY(::write(output_.get(), text.data(), text.size()));
      if (count < 0 && errno == EPIPE) return false;
      text.remove_prefix(static_cast<size_t>(xseg::checked(count, "write the samples")));
    }
    return true;
  }

  const xseg::Segment& segment_;
  const TraceSettings& settings_;
  xseg::Tracing tracing_;
  xseg::Fd output_;
  int64_t start_ns_;
  int64_t end_ns_;
  SampleCsv csv_;
  int64_t lease_end_ns_ = INT64_MAX;
  std::atomic<int64_t> stopped_ns_{INT64_MAX};
  uint64_t written_ = 0;
};

}  // namespace

void trace(const xseg::Segment& segment, const TraceSettings& settings) {
  Recording(segment, settings).run();
}

}  // namespace xseg_tool
