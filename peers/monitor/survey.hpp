#pragma once

// Asks the pipeline for what the segment does not show, and keeps the last answers.

#include <array>
#include <string>
#include <vector>

#include "xseg/loop.hpp"

namespace monitor {

enum class Topic : uint8_t { kTap, kRing, kProxy, kReserves };

struct Answer {
  std::string text;     // Empty if no peer knows the topic.
  int64_t time_ns = 0;  // When it came. Zero if none has.
};

// An answer stays until a newer one comes, so its user has to look at its time.
class Survey {
 public:
  // Asks for every topic if `is_whole`. Otherwise it asks only for what the events and the metrics
  // need, and if the ports' counters show that it may have changed: a large ring's map is too
  // costly to ask for each second. It asks nothing while a peer on the route is dead or stalled,
  // since every request that such a peer leaves unanswered holds a slot. Run one at a time.
  xseg::Xjob<> ask(xseg::Loop& loop, bool is_whole);

  const Answer& operator[](Topic topic) const { return answers_[static_cast<size_t>(topic)]; }

 private:
  static constexpr size_t kTopics = static_cast<size_t>(Topic::kReserves) + 1;

  xseg::Xjob<> ask_for(xseg::Loop& loop, size_t topic, std::vector<uint64_t> signs);

  std::array<Answer, kTopics> answers_;
  // The values that each topic's counters had before its last answer.
  std::array<std::vector<uint64_t>, kTopics> signs_;
};

}  // namespace monitor
