#include "peers/scriptd/thread_context.hpp"

#include "peers/scriptd/errors.hpp"

namespace scriptd {

constexpr int64_t kDeferralPeriodNs = 1'000'000;
constexpr size_t kMaxBufferBytes = size_t{256} << 10;  // For the waiting calls of all threads.

Xjob<xseg::Result> ThreadContext::ask(xseg::Command command) {
  uint32_t& room = rooms_[std::hash<std::string_view>()(command.key) % rooms_.size()];
  const xseg::Submission submission{.command = command,
                                    .room = returns_value(command.op) ? room : 0};
  const xseg::Result result = co_await loop.calls().submit(submission, budget.largest_value);
  const size_t size = result.value.size();  // The room has a margin, since a value may grow.
  if (returns_value(command.op))
    room = static_cast<uint32_t>(std::min(size + size / 8, budget.largest_value));
  co_return result;
}

uint64_t ThreadContext::queue_for(const Call& call) {
  return call.method->has_object() ? raw(loop.binding().segment().hash(call.item))
                                   : last_private_queue_ += kDeepestCall + 1;
}

void ThreadContext::enqueue(Tasks& fresh) {
  Task& task = fresh.front();
  if (!task.call.error.empty()) {
    task.outcome.text = task.call.error;
    return end(task);
  }
  const Method& method = *task.call.method;
  if (method.has_object() && !task.may_access(task.call.item, method.writes())) {
    task.outcome.status = xseg::Status::kDenied;
    return end(task);
  }
  const uint64_t id = queue_for(task.call);
  if (task.connection != nullptr) task.connection->queue = id;
  const auto [queue, is_new] = queues.try_emplace(id + task.depth);
  queue->second.splice(queue->second.end(), fresh);
  if (is_new) new_queues.push_back(queue->first);
}

void ThreadContext::end(Task& task) {
  Outcome& outcome = task.outcome;
  // kUnavailable promises that nothing was changed, but a nested call may have written.
  if (outcome.status == xseg::Status::kUnavailable && !task.nested_writes.empty())
    outcome.status = xseg::Status::kOutcomeUnknown;
  count(Counter("calls"));
  if (!outcome.has_succeeded && outcome.text != errors::kCacheMiss) count(Counter("failed_calls"));
  if (task.waiter != nullptr) {
    task.waiter->outcome = std::move(outcome);
    return task.waiter->ended.signal();
  }
  const xseg::Result result{.status = outcome.status,
                            .value = task.shows_value ? outcome.text : std::string_view(),
                            .number = outcome.text.size(),
                            .last_access = loop.now()};
  if (task.request) {
    replies.send(std::move(*task.request), result, task.is_committed);
  } else {
    replies.send_deferred(task.ticket, result);
  }
  if (task.connection != nullptr) connections.note_call_ended(*task.connection);
}

void ThreadContext::defer_waiting_calls() {
  if (!steps->is_behind()) return;
  if (loop.now_ns() < next_deferral_ns_) return loop.wake_by(next_deferral_ns_);
  next_deferral_ns_ = loop.now_ns() + kDeferralPeriodNs;
  loop.wake_by(next_deferral_ns_);
  const size_t most_bytes = kMaxBufferBytes / loop.binding().record().profile.threads;
  size_t bytes = 0;
  // Whether the request's sender is short of slots, or the request holds a buffer too many.
  const auto must_free = [&](const xseg::Request& request) {
    const bool has_buffer = request.room().size() > xseg::Slot::kDataBytes;
    if (has_buffer) bytes += request.room().size();
    if (has_buffer && bytes > most_bytes) return true;
    const auto sender =
        static_cast<xseg::WorkerId>(loop.endpoint().number_of(request) / xseg::limits::kPoolSlots);
    const xseg::WorkerRecord& record = loop.binding().control()[sender];
    return record.holding.load(std::memory_order_relaxed) > record.pool_slots / 16 * 15;
  };
  replies.defer_again(must_free);
  for (auto& [id, queue] : queues) {
    for (Task& task : queue) {
      if (!task.request || !replies.can_defer() || !must_free(*task.request)) continue;
      task.ticket = replies.defer(std::move(*task.request));
      task.request.reset();
    }
  }
}

}  // namespace scriptd
