#include "tools/bench/run.hpp"

#include <csignal>
#include <deque>
#include <future>

#include "tools/bench/progress.hpp"
#include "tools/bench/worker.hpp"
#include "xseg/os/error.hpp"

namespace bench {
namespace {

using xseg::Op;
using Seconds = std::chrono::duration<double>;

constexpr std::chrono::milliseconds kProgressInterval{100};

std::atomic<bool> is_interrupted{false};

void on_signals(void (*handler)(int)) {
  for (const int number : {SIGINT, SIGTERM}) std::signal(number, handler);
}

Summary run_phase(std::deque<Worker>& workers, Phase& phase, std::string_view label) {
  const Clock::time_point start = Clock::now();
  std::vector<std::future<Summary>> parts;
  parts.reserve(workers.size());
  for (Worker& worker : workers)
    parts.push_back(std::async(std::launch::async, &Worker::run, &worker, std::ref(phase)));
  Summary summary;
  for (std::future<Summary>& part : parts) {
    while (part.wait_for(kProgressInterval) != std::future_status::ready) {
      // The requests in flight may be slow to finish, so a second signal ends the process.
      if (is_interrupted && phase.is_stopped.exchange(true)) on_signals(SIG_DFL);
      double ops = 0;
      for (const Worker& worker : workers) ops += static_cast<double>(worker.progress());
      const Seconds elapsed = Clock::now() - start;
      show_progress(label, std::max(ops / static_cast<double>(phase.count), elapsed / phase.time),
                    ops / elapsed.count());
    }
    summary += part.get();
  }
  set_progress_line("");
  return summary;
}

// Stores every key once. Throws xseg::Error at the first failure.
void fill(std::deque<Worker>& workers, const Workload& workload) {
  const Workload filling = workload.sweep(workload.mix().has(Op::kRead) ? "write" : "set");
  Phase phase{.workload = filling, .stops_at_error = true};
  const Summary summary = run_phase(workers, phase, "filling");
  if (summary.error_count() != 0) {
    const char* const advice = summary.errors.contains(name_of(xseg::Status::kNoRoute))
                                   ? ". Objects need a server with --backing."
                                   : ". Ask for less, or leave the cache as it is with --no-fill.";
    throw xseg::Error("cannot store " + summary.first_error + advice);
  }
}

// Reads every block that was written. Only the errors of this phase count.
Summary read_back(std::deque<Worker>& workers, const Workload& workload) {
  const Workload reading = workload.sweep("read");
  Phase phase{.workload = reading, .skips_unknown_keys = true};
  return run_phase(workers, phase, "reading back");
}

}  // namespace

Summary run(const Settings& settings, const Workload& workload) {
  std::deque<Worker> workers;
  for (unsigned i = 0; i < settings.threads; ++i)
    workers.emplace_back(settings, i, workload.keys());
  on_signals([](int) { is_interrupted = true; });
  const Mix& mix = workload.mix();
  if (settings.fills && (mix.has(Op::kGet) || mix.has(Op::kDelete) || mix.has(Op::kRead)))
    fill(workers, workload);
  Phase phase{.workload = workload,
              .count = is_interrupted ? 0 : settings.count,
              .time = settings.time,
              .depth = settings.depth,
              .first_stamp = workload.keys()};
  Summary summary = run_phase(workers, phase, "running");
  if (settings.verifies && mix.has(Op::kWrite) && !is_interrupted)
    summary.add_errors(read_back(workers, workload));
  summary.was_interrupted = is_interrupted;
  return summary;
}

}  // namespace bench
