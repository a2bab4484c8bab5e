#include "peers/scriptd/item_access.hpp"

#include <fmt/core.h>

#include "peers/common/ring/topics.hpp"
#include "peers/scriptd/errors.hpp"

namespace scriptd {
namespace {

using xseg::Status;

constexpr size_t kCallsAtOnce = 64;

// Answers the queries that one execution has made together. The first failure becomes the task's
// outcome, and fails the other queries too.
class QueryResolver {
 public:
  QueryResolver(ThreadContext& context, Task& task, Strand& strand, Execution& exec)
      : context_(context), task_(task), strand_(strand), exec_(exec) {}

  // Fills in the query's answer. Any result but kOk means that the task has failed.
  Xjob<Status> answer(Query& query) {
    if (has_failed_) co_return Status::kDenied;
    if (++task_.root().accesses > kMaxAccesses)
      co_return fail({.text = errors::too_many_accesses()});
    Xjob<Status> asking = query.kind == Query::Kind::kCall  ? call(query)
                          : query.kind == Query::Kind::kGet ? get(query)
                                                            : ask_ring(query);
    const Status status = co_await asking;
    if (status != Status::kOk) co_return fail({.status = status});
    bytes_ += query.answer.size();
    if (std::max(bytes_, task_.nested_write_bytes) <= context_.budget.memory) co_return status;
    co_return fail(errors::kBudget, "the answers that it asks for are larger than --lua-memory");
  }

 private:
  Status fail(Outcome outcome) {
    if (!std::exchange(has_failed_, true)) task_.outcome = std::move(outcome);
    return Status::kDenied;
  }
  Status fail(std::string_view kind, std::string_view cause) {
    return fail(Outcome::error(kind, cause));
  }

  // A script's get sees its own pending writes.
  Xjob<Status> get(Query& query) {
    if (!task_.may_access(query.subject, false)) co_return Status::kDenied;
    const std::vector<Write>& writes = exec_.writes();
    const auto last = std::ranges::find(writes.rbegin(), writes.rend(), query.subject, &Write::key);
    xseg::Result result{.status = Status::kNotFound};
    if (last == writes.rend()) {
      const uint32_t options = context_.options_for(query.subject) | xseg::kWithExpiry;
      const xseg::Command command{.key = query.subject, .options = options};
      result = co_await context_.ask(command);
    } else if (last->op == xseg::Op::kSet && last->expiry != xseg::kLongAgo) {
      result = {.status = Status::kOk,
                .value = last->value,
                .flags = last->flags,
                .expiry = last->expiry};
    }
    query.is_found = result.status == Status::kOk;
    query.answer = result.value;
    query.flags = result.flags;
    query.expiry = result.expiry;
    co_return result.status == Status::kNotFound ? Status::kOk : result.status;
  }

  // Answers `cache.nodes` and `cache.owner`. Outside a ring, nothing is found.
  Xjob<Status> ask_ring(Query& query) {
    const bool asks_owner = query.kind == Query::Kind::kOwner;
    const std::string_view topic = asks_owner ? ring::kOwnerTopic : ring::kNodesTopic;
    const xseg::Command command{.op = xseg::Op::kControl, .key = topic, .value = query.subject};
    const xseg::Result result = co_await context_.ask(command);
    query.is_found = result.status == Status::kOk;
    if (!query.is_found) co_return result.status == Status::kNoRoute ? Status::kOk : result.status;
    if (asks_owner) {
      query.answer = result.value;
      co_return Status::kOk;
    }
    for (const auto& node : ring::NodeDirectory::from_text(result.value).entries) {
      const bool is_ipv6 = node.host.find(':') != std::string::npos;
      query.answer +=
          fmt::format("{}:{}\r\n", is_ipv6 ? "[" + node.host + "]" : node.host, node.port);
    }
    co_return Status::kOk;
  }

  // Makes a nested call, or replays its outcome if an earlier execution has made it and it may
  // write.
  Xjob<Status> call(Query& query) {
    Tasks fresh(1);
    Task& callee = fresh.front();
    callee.parent = &task_;
    callee.depth = task_.depth + 1;
    const std::string_view text = query.subject;
    if (!context_.scripts.find_method(text, callee.call))
      co_return fail(errors::kScript, xseg::quoted(text.substr(0, 100)) + " names no method");
    if (callee.depth > kDeepestCall)
      co_return fail(errors::kBudget, fmt::format("its calls are over {} deep", kDeepestCall));
    const bool writes = callee.call.method->writes();
    if (writes && !exec_.scope().may_write)
      co_return fail(errors::kScript, "a method that reads cannot call one that writes");
    std::string saved_text;
    // The text may have megabytes, so it is parsed and copied in a step.
    co_await context_.steps->run(strand_, [&](int64_t) {
      callee.call.read_arguments(text);
      if (writes) saved_text = text;
    });
    if (has_failed_) co_return Status::kDenied;
    const size_t index = writes ? task_.next_nested_write++ : 0;
    Task::Waiter waiter{xtypes::Xwaitq(context_.loop.scheduler())};
    if (writes && index < task_.nested_writes.size()) {
      if (task_.nested_writes[index].text != text) {
        co_return fail(errors::kConflict,
                       "its object changed meanwhile, and it has written to another already");
      }
      waiter.outcome = task_.nested_writes[index].outcome;
    } else {
      if (writes) task_.nested_writes.push_back({std::move(saved_text)});
      callee.waiter = &waiter;
      context_.enqueue(fresh);
      co_await waiter.ended.until([&waiter] { return waiter.outcome.has_value(); });
      if (writes) {
        task_.nested_writes[index].outcome = *waiter.outcome;
        task_.nested_write_bytes += waiter.outcome->text.size();
      }
    }
    query.is_found = waiter.outcome->has_succeeded;
    query.answer = std::move(waiter.outcome->text);
    co_return waiter.outcome->status;
  }

  ThreadContext& context_;
  Task& task_;
  Strand& strand_;
  Execution& exec_;
  size_t bytes_ = 0;
  bool has_failed_ = false;
};

}  // namespace

Xjob<> run_to_end(ThreadContext& context, Task& task, Strand& strand, Execution& exec) {
  while (exec.is_waiting()) {
    StepScheduler::Order order = StepScheduler::Order::kSlice;
    if (exec.state() == Execution::State::kQuerying) {
      order = StepScheduler::Order::kInOrder;
      QueryResolver resolver(context, task, strand, exec);
      Xjob<Status> asking = xseg::all_of(exec.queries().size(), kCallsAtOnce, [&](size_t index) {
        return resolver.answer(exec.queries()[index]);
      });
      const Status status = co_await asking;
      if (status != Status::kOk)
        co_return co_await context.steps->run(strand, [&](int64_t) { exec.release(); });
    }
    const auto resume = [&](int64_t now_ns) { exec.resume(now_ns); };
    co_await context.steps->run(strand, resume, order);
  }
  take_outcome(context, task, exec);
}

void take_outcome(ThreadContext& context, Task& task, Execution& exec) {
  task.outcome = {.has_succeeded = exec.state() == Execution::State::kDone,
                  .text = std::move(exec.answer())};
  if (!task.outcome.has_succeeded || exec.writes().empty()) return;
  task.root().accesses += exec.writes().size();
  const auto hidden = std::ranges::find_if(exec.writes(), [&](const Write& write) {
    return write.op == xseg::Op::kSet && context.scripts.names_call(write.key);
  });
  const auto is_allowed = [&](const Write& write) { return task.may_access(write.key, true); };
  if (!std::ranges::all_of(exec.writes(), is_allowed)) {
    task.outcome = {.status = Status::kDenied};
  } else if (hidden != exec.writes().end()) {
    constexpr auto kCause =
        "cache.set: the key {} names a call, so a get would never return the value. Use another "
        "key.";
    task.outcome = Outcome::error(errors::kScript, fmt::format(kCause, xseg::quoted(hidden->key)));
  } else if (task.root().accesses > kMaxAccesses) {
    task.outcome = {.text = errors::too_many_accesses()};
  } else {
    std::ranges::move(exec.writes(), std::back_inserter(task.writes));
  }
}

Xjob<> apply_writes(ThreadContext& context, Task& task) {
  task.commit();
  for (const Write& write : task.writes) {
    const xseg::Command command{.op = write.op,
                                .key = write.key,
                                .value = write.value,
                                .flags = write.flags,
                                .expiry = write.expiry,
                                .options = context.options_for(write.key)};
    const xseg::Result result = co_await context.loop.calls().ask(command);
    if (result.status == Status::kOk || result.status == Status::kNotFound) continue;
    task.outcome = {.status = Status::kOutcomeUnknown};
    break;
  }
}

}  // namespace scriptd
