#include "peers/scriptd/errands.hpp"

#include <fmt/core.h>

#include "peers/common/ring/topics.hpp"
#include "peers/scriptd/errors.hpp"

namespace scriptd {
namespace {

using xseg::Status;

constexpr size_t kCallsAtOnce = 64;

// The questions that one run has asked together.
class Errands {
 public:
  Errands(Workshop& shop, Task& task, Strand& strand, Run& run)
      : shop_(shop), task_(task), strand_(strand), run_(run) {}

  // It is not kOk if the task has got its ending.
  Xjob<Status> answer(Question& question) {
    if (has_failed_) co_return Status::kDenied;
    if (++task_.root().errands > kMostErrands) co_return fail({.text = errors::too_many_errands()});
    Xjob<Status> asking = question.kind == Question::Kind::kCall  ? call(question)
                          : question.kind == Question::Kind::kGet ? get(question)
                                                                  : ask_ring(question);
    const Status status = co_await asking;
    if (status != Status::kOk) co_return fail({.status = status});
    bytes_ += question.answer.size();
    if (std::max(bytes_, task_.deed_bytes) <= shop_.budget.memory) co_return status;
    co_return fail(errors::kBudget, "the answers that it asks for are larger than --lua-memory");
  }

 private:
  Status fail(Ending ending) {
    if (!std::exchange(has_failed_, true)) task_.ending = std::move(ending);
    return Status::kDenied;
  }
  Status fail(std::string_view kind, std::string_view cause) {
    return fail({.text = errors::text(kind, cause)});
  }

  Xjob<Status> get(Question& question) {
    const std::vector<Write>& writes = run_.writes();
    const auto last =
        std::ranges::find(writes.rbegin(), writes.rend(), question.subject, &Write::key);
    if (last != writes.rend()) {
      question.is_found = last->op == xseg::Op::kSet && last->expiry != xseg::kLongAgo;
      question.answer = last->value;
      question.flags = last->flags;
      question.expiry = last->expiry;
      co_return Status::kOk;
    }
    const uint32_t options = shop_.options_for(question.subject) | xseg::kWithExpiry;
    Xjob<xseg::Result> getting = shop_.ask({.key = question.subject, .options = options});
    const xseg::Result result = co_await getting;
    question.is_found = result.status == Status::kOk;
    question.answer = result.value;
    question.flags = result.flags;
    question.expiry = result.expiry;
    co_return result.status == Status::kNotFound ? Status::kOk : result.status;
  }

  Xjob<Status> ask_ring(Question& question) {
    const bool asks_owner = question.kind == Question::Kind::kOwner;
    Xjob<xseg::Result> asking =
        shop_.ask({.op = xseg::Op::kControl,
                   .key = asks_owner ? ring::kOwnerTopic : ring::kNodesTopic,
                   .value = question.subject});
    const xseg::Result result = co_await asking;
    question.is_found = result.status == Status::kOk;
    if (!question.is_found)
      co_return result.status == Status::kNoRoute ? Status::kOk : result.status;
    if (asks_owner) {
      question.answer = result.value;
      co_return Status::kOk;
    }
    for (const ring::NodeDirectory::Entry& node :
         ring::NodeDirectory::from_text(result.value).entries) {
      const bool is_ipv6 = node.host.find(':') != std::string::npos;
      question.answer +=
          fmt::format("{}:{}\r\n", is_ipv6 ? "[" + node.host + "]" : node.host, node.port);
    }
    co_return Status::kOk;
  }

  Xjob<Status> call(Question& question) {
    Tasks fresh(1);
    Task& callee = fresh.front();
    if (const Status status = prepare(callee, question.subject); status != Status::kOk)
      co_return status;
    const bool is_deed = callee.call.method->writes();
    std::string deed_text;
    // The text may have megabytes.
    co_await shop_.steps->run(strand_, [&](int64_t) {
      callee.call.read_arguments(question.subject);
      if (is_deed) deed_text = question.subject;
    });
    if (has_failed_) co_return Status::kDenied;
    const size_t deed = is_deed ? task_.deeds_passed++ : 0;
    Task::Asker asker(shop_.loop.scheduler());
    if (is_deed && deed < task_.deeds.size()) {
      if (task_.deeds[deed].text != question.subject) {
        co_return fail(errors::kConflict,
                       "its object changed meanwhile, and it has written to another already");
      }
      asker.ending = task_.deeds[deed].ending;
    } else {
      if (is_deed) task_.deeds.push_back({std::move(deed_text)});
      callee.asker = &asker;
      shop_.line_up(fresh);
      co_await asker.ended.until([&asker] { return asker.ending.has_value(); });
      if (is_deed) {
        task_.deeds[deed].ending = *asker.ending;
        task_.deed_bytes += asker.ending->text.size();
      }
    }
    question.is_found = asker.ending->has_succeeded;
    question.answer = std::move(asker.ending->text);
    co_return asker.ending->status;
  }

  Status prepare(Task& callee, std::string_view text) {
    callee.parent = &task_;
    callee.depth = task_.depth + 1;
    if (!shop_.library.find_method(text, callee.call))
      return fail(errors::kScript, xseg::quoted(text.substr(0, 100)) + " names no method");
    if (callee.depth > kDeepestCall)
      return fail(errors::kBudget, fmt::format("its calls are over {} deep", kDeepestCall));
    if (callee.call.method->writes() && !run_.scene().may_write)
      return fail(errors::kScript, "a method that reads cannot call one that writes");
    return Status::kOk;
  }

  Workshop& shop_;
  Task& task_;
  Strand& strand_;
  Run& run_;
  size_t bytes_ = 0;
  bool has_failed_ = false;
};

}  // namespace

void reset_errands(Task& task) {
  task.errands = task.deeds_passed = 0;
  task.ending = {};
  task.writes.clear();
}

Xjob<> see_through(Workshop& shop, Task& task, Strand& strand, Run& run) {
  while (run.is_waiting()) {
    StepScheduler::Order order = StepScheduler::Order::kSlice;
    if (run.state() == Run::State::kAsks) {
      order = StepScheduler::Order::kInOrder;
      Errands errands(shop, task, strand, run);
      Xjob<Status> asking = xseg::all_of(run.questions().size(), kCallsAtOnce, [&](size_t index) {
        return errands.answer(run.questions()[index]);
      });
      const Status status = co_await asking;
      if (status != Status::kOk) {
        co_await shop.steps->run(strand, [&](int64_t) { run.release(); });
        co_return;
      }
    }
    co_await shop.steps->run(
        strand, [&](int64_t now_ns) { run.resume(now_ns); }, order);
  }
  take_ending(shop, task, run);
}

void take_ending(Workshop& shop, Task& task, Run& run) {
  task.ending = {.has_succeeded = run.state() == Run::State::kDone,
                 .text = std::move(run.answer())};
  if (!task.ending.has_succeeded || run.writes().empty()) return;
  task.root().errands += run.writes().size();
  const auto hidden = std::ranges::find_if(run.writes(), [&](const Write& write) {
    return write.op == xseg::Op::kSet && shop.library.names_call(write.key);
  });
  if (hidden != run.writes().end()) {
    task.ending = {.text =
                       errors::text(errors::kScript,
                                    fmt::format("cache.set: the key {} names a call, so a get "
                                                "would never return the value. Use another key.",
                                                xseg::quoted(hidden->key)))};
  } else if (task.root().errands > kMostErrands) {
    task.ending = {.text = errors::too_many_errands()};
  } else {
    std::ranges::move(run.writes(), std::back_inserter(task.writes));
  }
}

Xjob<> make_writes(Workshop& shop, Task& task) {
  task.commit();
  for (const Write& write : task.writes) {
    const xseg::Command command{.op = write.op,
                                .key = write.key,
                                .value = write.value,
                                .flags = write.flags,
                                .expiry = write.expiry,
                                .options = shop.options_for(write.key)};
    const xseg::Result result = co_await shop.loop.calls().ask(command);
    if (result.status == Status::kOk || result.status == Status::kNotFound) continue;
    task.ending = {.status = Status::kOutcomeUnknown};
    break;
  }
}

}  // namespace scriptd
