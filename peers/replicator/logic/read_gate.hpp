#pragma once

#include "peers/replicator/logic/admission.hpp"

namespace replicator {

// Tells clients on this host which keys they may read from the cache directly: those that the
// Admission would let this node serve.
class ReadGate {
 public:
  ReadGate(Context& context, const Admission& admission)
      : context_(context), admission_(admission) {}

  // Stops all direct reads until the next turn. Call it before a change can be seen elsewhere.
  void close() {
    state_.reset();
    context_.host.allow_direct_reads({}, {});
  }

  void on_turn() {
    const State state{context_.view.version,          admission_.leases.updates(),
                      context_.state.flushes.due,     context_.state.flushes.delayed.number,
                      context_.state.dropped_through, context_.pause(),
                      admission_.is_open(),           admission_.leases.has_fences(),
                      context_.prefixes.changes()};
    if (state == state_ && !context_.has_come(next_update_)) return;
    state_ = state;
    update();
  }

 private:
  // All that the open cells depend on, apart from the time.
  struct State {
    bool operator==(const State&) const = default;

    Version version;
    uint64_t lease_updates;
    uint64_t due_flush;
    uint64_t delayed_flush;
    Version dropped_through;
    Pause pause;
    bool is_open;
    bool has_fences;
    uint64_t prefix_changes;
  };

  // One time covers all cells. So a cell whose lease is about to end is left out.
  void update() {
    const Time margin = context_.heartbeat();
    Time until = admission_.leases.confirmed_until();
    ring::RangeSet keys;
    const Flushes& flushes = context_.state.flushes;
    const bool is_flush_near =
        flushes.delayed.number > flushes.due && context_.wall_time + 2 >= flushes.delayed.at;
    for (const ring::Cell* const cell : context_.view.cells) {
      const Time open_until = admission_.open_until(*cell);
      if (!admission_.is_open() || is_flush_near || open_until <= context_.now + margin) continue;
      keys.add(context_.view.list->range_of(*cell));
      until = std::min(until, open_until);
    }
    // The cap ends the reads before any delayed flush that is not near yet.
    until = std::min<Time>(until, context_.now + std::chrono::seconds(1));
    next_update_ =
        keys.empty() ? Time::max() : std::max(until - margin, context_.now + kRetryDelay);
    context_.wake_by(next_update_);
    context_.host.allow_direct_reads(keys, until);
  }

  Context& context_;
  const Admission& admission_;
  std::optional<State> state_;
  Time next_update_{};
};

}  // namespace replicator
