// Passes one cache line back and forth between two processes, which is the least that any request
// between them can cost. It prints one JSON line.
//
//   lineping CORE OTHER_CORE SECONDS
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <new>
#include <vector>

namespace {

using Clock = std::chrono::steady_clock;
// A line's counter is odd while the other process has to answer.
using Turn = std::atomic<uint64_t>;

constexpr uint64_t kEnd = UINT64_MAX;
constexpr int kTripsPerReading = 100;  // So that reading the clock adds nothing.
// How far a line has to travel depends on its address, so the trips are spread over many.
constexpr size_t kLines = 64;

struct alignas(256) Line {
  Turn turn{0};
};

void check(bool succeeded, const char* action) {
  if (succeeded) return;
  std::perror(action);
  std::exit(EXIT_FAILURE);
}

void move_to(const char* core) {
  cpu_set_t cores;
  CPU_ZERO(&cores);
  CPU_SET(std::strtoul(core, nullptr, 10), &cores);
  check(::sched_setaffinity(0, sizeof cores, &cores) == 0, "lineping: cannot use that core");
}

void answer(Line* lines) {
  for (size_t reading = 0;; ++reading) {
    Turn& turn = lines[reading % kLines].turn;
    for (int trips = 0; trips < kTripsPerReading;) {
      const uint64_t seen = turn.load(std::memory_order_acquire);
      if (seen == kEnd) return;
      if (seen % 2 == 0) continue;
      turn.store(seen + 1, std::memory_order_release);
      ++trips;
    }
  }
}

double median_trip_ns(Line* lines, std::chrono::seconds time) {
  std::vector<Clock::duration> readings;
  for (Clock::time_point last = Clock::now(), end = last + time; last < end;) {
    Turn& turn = lines[readings.size() % kLines].turn;
    uint64_t answered = turn.load(std::memory_order_acquire);
    for (int trips = 0; trips < kTripsPerReading; ++trips) {
      turn.store(answered + 1, std::memory_order_release);
      answered += 2;
      while (turn.load(std::memory_order_acquire) != answered) {
      }
    }
    const Clock::time_point now = Clock::now();
    readings.push_back(now - last);
    last = now;
  }
  lines[readings.size() % kLines].turn = kEnd;
  std::sort(readings.begin(), readings.end());
  const std::chrono::duration<double, std::nano> median = readings[readings.size() / 2];
  return median.count() / kTripsPerReading;
}

}  // namespace

int main(int argc, char** argv) {
  const std::chrono::seconds time(argc == 4 ? std::atoi(argv[3]) : 0);
  if (time.count() < 1) {
    std::fputs("usage: lineping CORE OTHER_CORE SECONDS\n", stderr);
    return EXIT_FAILURE;
  }
  void* const memory = ::mmap(nullptr, kLines * sizeof(Line), PROT_READ | PROT_WRITE,
                              MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  check(memory != MAP_FAILED, "lineping: cannot map memory");
  Line* const lines = new (memory) Line[kLines];
  move_to(argv[2]);
  const pid_t parent = ::getpid();
  const pid_t child = ::fork();
  check(child >= 0, "lineping: cannot fork");
  if (child == 0) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (::getppid() == parent) answer(lines);
    return EXIT_SUCCESS;
  }
  move_to(argv[1]);
  std::printf("{\"p50_ns\": %.1f}\n", median_trip_ns(lines, time));
  ::waitpid(child, nullptr, 0);
}
