#include "peers/scriptd/workshop.hpp"

#include "peers/scriptd/errors.hpp"

namespace scriptd {

Xjob<xseg::Result> Workshop::ask(xseg::Command command) {
  uint32_t& room = rooms_[std::hash<std::string_view>()(command.key) % rooms_.size()];
  const xseg::Submission submission{.command = command,
                                    .room = returns_value(command.op) ? room : 0};
  const xseg::Result result = co_await loop.calls().submit(submission, budget.largest_value);
  const size_t size = result.value.size();  // It may go on growing.
  if (returns_value(command.op))
    room = static_cast<uint32_t>(std::min(size + size / 8, budget.largest_value));
  co_return result;
}

void Workshop::line_up(Tasks& fresh) {
  Task& task = fresh.front();
  if (!task.call.error.empty()) {
    task.ending.text = task.call.error;
    return end(task);
  }
  if (task.call.method->has_object()) return lines.join(hash(task.call.item), fresh);
  lines.join(xseg::KeyHash{last_lone_ += kDeepestCall + 1}, fresh);  // A line to itself.
}

void Workshop::end(Task& task) {
  Ending& ending = task.ending;
  // That status promises that nothing was changed.
  if (ending.status == xseg::Status::kUnavailable && !task.deeds.empty())
    ending.status = xseg::Status::kOutcomeUnknown;
  count(Counter("calls"));
  if (!ending.has_succeeded && ending.text != errors::kCacheMiss) count(Counter("failed_calls"));
  if (task.asker != nullptr) {
    task.asker->ending = std::move(ending);
    return task.asker->ended.signal();
  }
  const xseg::Result result{.status = ending.status,
                            .value = task.shows_value ? ending.text : std::string_view(),
                            .number = ending.text.size(),
                            .last_access = loop.now()};
  if (task.request) {
    replies.send(std::move(*task.request), result, task.is_committed);
  } else {
    replies.send_deferred(task.ticket, result);
  }
  if (task.conversation != nullptr) conversations.note_call_ended(*task.conversation);
}

}  // namespace scriptd
