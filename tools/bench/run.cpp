#include "tools/bench/run.hpp"

#include <csignal>
#include <deque>
#include <future>

#include "tools/bench/progress.hpp"
#include "tools/bench/worker.hpp"
#include "xseg/os/error.hpp"

namespace bench {
namespace {

using Seconds = std::chrono::duration<double>;

constexpr std::chrono::milliseconds kGlance{100};
constexpr uint32_t kFillDepth = 64;

std::atomic<bool> is_interrupted{false};

void on_signals(void (*handler)(int)) {
  for (const int number : {SIGINT, SIGTERM}) std::signal(number, handler);
}

Summary run_stage(std::deque<Worker>& workers, Stage& stage, std::string_view label) {
  const ProgressBar bar(label);
  const Clock::time_point start = Clock::now();
  std::vector<std::future<Summary>> parts;
  parts.reserve(workers.size());
  for (Worker& worker : workers) {
    parts.push_back(std::async(std::launch::async, &Worker::run, &worker, std::ref(stage)));
  }
  Summary summary;
  for (std::future<Summary>& part : parts) {
    while (part.wait_for(kGlance) != std::future_status::ready) {
      // If the target is slow to finish what it holds, another signal ends the process.
      if (is_interrupted && stage.is_stopped.exchange(true)) on_signals(SIG_DFL);
      double ops = 0;
      for (const Worker& worker : workers) ops += static_cast<double>(worker.progress());
      const Seconds elapsed = Clock::now() - start;
      bar.show(std::max(ops / static_cast<double>(stage.count), elapsed / stage.time),
               ops / elapsed.count());
    }
    summary += part.get();
  }
  return summary;
}

void fill(std::deque<Worker>& workers, const Workload& workload) {
  const Workload filling = workload.sweep(workload.mix().has(xseg::Op::kRead) ? "write" : "set");
  Stage stage{.workload = filling,
              .count = filling.keys(),
              .time = kLongestRun,
              .depth = kFillDepth,
              .first_stamp = 0,
              .ends_at_error = true};
  const Summary summary = run_stage(workers, stage, "filling");
  if (summary.error_count() != 0) {
    const char* const advice = summary.errors.contains(name_of(xseg::Status::kNoRoute))
                                   ? ". Objects need a server with --backing."
                                   : ". Ask for less, or leave the cache as it is with --no-fill.";
    throw xseg::Error("cannot store " + summary.first_error + advice);
  }
}

// Only its errors count.
void read_back(std::deque<Worker>& workers, const Workload& workload, Summary& summary) {
  const Workload reading = workload.sweep("read");
  Stage stage{.workload = reading,
              .count = reading.keys(),
              .time = kLongestRun,
              .depth = kFillDepth,
              .first_stamp = 0,
              .ends_at_error = false,
              .takes_only_known_keys = true};
  Summary found = run_stage(workers, stage, "reading back");
  Summary errors;
  errors.errors = std::move(found.errors);
  errors.first_error = std::move(found.first_error);
  summary += errors;
}

}  // namespace

Summary run(const Settings& settings, const Workload& workload) {
  std::deque<Worker> workers;
  for (unsigned i = 0; i < settings.threads; ++i)
    workers.emplace_back(settings, i, workload.keys());
  on_signals([](int) { is_interrupted = true; });
  const Mix& mix = workload.mix();
  const bool finds_keys =
      mix.has(xseg::Op::kGet) || mix.has(xseg::Op::kDelete) || mix.has(xseg::Op::kRead);
  if (settings.fills && finds_keys) fill(workers, workload);
  Stage stage{.workload = workload,
              .count = is_interrupted ? 0 : settings.count,
              .time = settings.time,
              .depth = settings.depth,
              .first_stamp = workload.keys(),
              .ends_at_error = false};
  Summary summary = run_stage(workers, stage, "running");
  if (settings.verifies && mix.has(xseg::Op::kWrite) && !is_interrupted)
    read_back(workers, workload, summary);
  summary.was_interrupted = is_interrupted;
  return summary;
}

}  // namespace bench
