#include "peers/tap/printer.hpp"

#include <condition_variable>
#include <cstdio>

namespace tap {

Printer::Printer(Survey& survey, std::chrono::microseconds interval, bool as_json)
    : survey_(survey), as_json_(as_json) {
  if (interval.count() == 0) return;
  thread_ = std::jthread([this, interval](const std::stop_token& stop) {
    std::mutex mutex;
    std::condition_variable_any stopped;
    std::unique_lock lock(mutex);
    while (!stopped.wait_for(lock, stop, interval, [&] { return stop.stop_requested(); })) print();
  });
}

void Printer::finish() {
  thread_ = {};
  print();
}

void Printer::print() const {
  const Report report = survey_.report();
  std::puts((as_json_ ? report.json() : report.text() + '\n').c_str());
  std::fflush(stdout);
}

}  // namespace tap
