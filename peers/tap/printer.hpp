#pragma once

#include <thread>

#include "peers/tap/tap.hpp"

namespace tap {

// Prints a survey's report to standard output at each `interval`, unless that is zero. It has a
// thread of its own, so that a reader who stops reading holds up no request.
class Printer {
 public:
  Printer(Survey& survey, std::chrono::microseconds interval, bool as_json);

  // Prints one last time.
  void finish();

 private:
  void print() const;

  Survey& survey_;
  bool as_json_;
  std::jthread thread_;
};

}  // namespace tap
