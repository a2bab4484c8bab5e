#pragma once

// Asks the pipeline for what the segment does not show, and keeps the last answers.

#include <array>
#include <span>
#include <string>
#include <vector>

#include "xseg/admin/report.hpp"
#include "xseg/loop.hpp"

namespace monitor {

enum class Topic : uint8_t { kTap, kRing, kProxy, kReserves };

struct Answer {
  std::string text;     // Empty if no peer knows the topic.
  int64_t time_ns = 0;  // When it came. Zero if none has.
};

// An answer stays until a newer one comes, so its user has to look at its time. Each topic has at
// most one request in flight, and a slow one delays no other. Nothing is asked while a peer on the
// route is dead or stalled, since every request that such a peer leaves unanswered holds a slot.
// The loop is woken when a request ends.
class Survey {
 public:
  // Asks for each topic that has not been tried since a time.
  void refresh(xseg::Loop& loop, int64_t since_ns);
  // Returns whether every topic has been tried since a time, with or without success.
  bool covers(int64_t since_ns) const;
  // Asks for what the events and the metrics need, if the ports' counters show that it may have
  // changed. A large ring's map is too costly to ask for each second.
  void follow_changes(xseg::Loop& loop);

  const Answer& operator[](Topic topic) const { return topics_[static_cast<size_t>(topic)].answer; }

 private:
  struct State {
    Answer answer;
    std::vector<uint64_t> signs;  // What the topic's counters were before that answer.
    int64_t tried_ns = 0;         // When the last attempt that has ended began.
    bool is_asking = false;
  };

  xseg::Xjob<> ask(xseg::Loop& loop, size_t topic, std::span<const xseg::PortReport> route);

  std::array<State, static_cast<size_t>(Topic::kReserves) + 1> topics_;
};

}  // namespace monitor
