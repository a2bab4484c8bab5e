#include "tools/skerry/supervisor.hpp"

#include "xseg/log.hpp"

namespace skerry {

using namespace std::chrono_literals;

Supervisor::Supervisor(const Plan& plan, Signals& signals)
    : plan_(plan), signals_(signals), pipeline_(std::make_unique<Pipeline>(plan, signals)) {}

bool Supervisor::run() {
  while (!signals_.stop_asked()) {
    if (!pipeline_) {
      restart();
    } else if (const std::optional<std::string> casualty = pipeline_->casualty()) {
      xseg::log(xseg::Level::kWarning, *casualty + "; starting again with an empty cache");
      pipeline_.reset();
    } else if (signals_.take_reload()) {
      pipeline_->signal(SIGHUP);
    } else {
      signals_.wait(1h);
    }
  }
  return !pipeline_ || pipeline_->stop();
}

void Supervisor::restart() {
  constexpr std::chrono::milliseconds kLongestPause = 5s;
  const bool ran_well = Clock::now() - started_ > 2 * kLongestPause;
  pause_ = ran_well ? 0ms : std::min(2 * pause_ + 10ms, kLongestPause);
  const Clock::time_point resume = Clock::now() + pause_;
  do {
    signals_.wait(1ms);
    if (signals_.stop_asked()) return;
  } while (Clock::now() < resume);
  started_ = Clock::now();
  try {
    pipeline_ = std::make_unique<Pipeline>(plan_, signals_);
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kWarning, error.what());
  }
}

}  // namespace skerry
