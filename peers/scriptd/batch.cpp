#include "peers/scriptd/batch.hpp"

#include "peers/scriptd/errors.hpp"
#include "peers/scriptd/item_access.hpp"

namespace scriptd {
namespace {

using xseg::Status;

// A batch ends early once its answers and writes take this much memory, or once it has run for a
// quarter of the claim timeout.
constexpr size_t kMaxBytesOfABatch = size_t{4} << 20;
// The event loop encodes and frees an object's changes. Larger changes are merged in a step
// instead.
constexpr size_t kMaxChangeBytes = size_t{256} << 10;
constexpr unsigned kAttemptsWithNoDelay = 4;
constexpr std::chrono::milliseconds kRetryDelay{1};
constexpr int64_t kClaimTimeoutNs = 50'000'000;
// A batch fails with a conflict once it has passed both of these limits.
constexpr unsigned kLeastAttempts = 64;
constexpr int64_t kRetryTimeoutNs = 5'000'000'000;

// For `co_await`: starts a method in `exec`, and runs it until it ends or has to wait.
auto start_method(ThreadContext& context, const Call& call, LuaObject* object,
                  std::optional<Execution>& exec) {
  return context.steps->run(
      call.script->strand(),
      [&context, &call, object, &exec](int64_t now_ns) {
        const Method& method = *call.method;
        exec.emplace(call.script->interpreter(), context.budget,
                     Scope{now_ns, method.writes(), method.uses_others, object});
        call.script->start(*exec, method, call.arguments);
      },
      StepScheduler::Order::kAtOnce);
}

// The calls on one Lua object that are at the front of a queue. See `serve_queue`.
class Batch {
 public:
  Batch(ThreadContext& context, Tasks& queue)
      : context_(context), queue_(queue), key_(queue.front().call.item) {
    for (auto task = queue.begin(); task != queue.end() && task->call.item == key_; ++task, ++size_)
      claims_ |= task->call.method->uses_others && task->call.method->writes();
  }

  // Runs the calls, finishes them, and removes them from the queue. It may leave some for the next
  // batch.
  Xjob<> run();

 private:
  // The Lua object as it was read, and as the calls so far have changed it.
  struct WorkingCopy {
    bool is_claimed = false;  // By this batch.
    Document::Error error = Document::Error::kNone;
    bool exists = false;
    LuaObject object;
    std::optional<size_t> first_change;  // The index of the first call that changed the object.
  };

  bool load(const xseg::Result& read);
  bool may_run(Task& task) const;
  Xjob<> run_calls();
  void keep_or_undo(Task& task, size_t index, std::optional<LuaObject>& fresh,
                    xseg::Seconds old_expiry);
  void commit_calls();
  void fail_from(size_t first, const Outcome& outcome);
  void fail_from(size_t first, Status status);

  ThreadContext& context_;
  Tasks& queue_;
  const std::string& key_;
  size_t size_ = 0;
  bool claims_ = false;
  WorkingCopy copy_;
  // The version of the item that another batch had claimed, and when this batch first saw that.
  uint64_t claimed_cas_ = 0;
  int64_t claimed_since_ns_ = 0;
};

Xjob<> Batch::run() {
  const int64_t deadline_ns = context_.loop.now_ns() + kRetryTimeoutNs;
  for (unsigned attempt = 0;; ++attempt, claims_ = true) {
    if (attempt >= kLeastAttempts && context_.loop.now_ns() > deadline_ns) {
      fail_from(0, Outcome::error(errors::kConflict, "others keep changing the object"));
      break;
    }
    if (attempt >= kAttemptsWithNoDelay) co_await context_.loop.sleep_for(kRetryDelay);
    const uint32_t options = xseg::kStrong | (claims_ ? xseg::kCompete | xseg::kClaim : 0U);
    context_.count(Counter("object_reads"));
    const xseg::Command get{.key = key_, .options = options};
    const xseg::Result read = co_await context_.ask(get);
    if (read.status != Status::kOk && read.status != Status::kNotFound) {
      fail_from(0, read.status);
      break;
    }
    if (attempt != 0) copy_ = {};
    if (!load(read)) continue;
    co_await context_.steps->next_round();
    co_await run_calls();
    // Only a store releases a claim, so a claimed item is stored even if it is unchanged.
    if (!copy_.first_change && !(copy_.is_claimed && copy_.error == Document::Error::kNone)) break;
    const bool was_found = read.status == Status::kOk;
    if (copy_.first_change && was_found && read.cas == 0) {
      fail_from(*copy_.first_change,
                Outcome::error(errors::kSetUp, "objects need CAS, which is off"));
      break;
    }

    commit_calls();
    const xseg::Calls::Fill fill = [this](std::span<char> out) {
      copy_.object.document.write(out);
    };
    const uint32_t claim = copy_.is_claimed ? xseg::kClaim : 0U;
    const xseg::Command store{
        .op = was_found ? xseg::Op::kCompareAndSwap : xseg::Op::kAdd,
        .key = key_,
        .flags = copy_.object.flags,
        .expiry = copy_.object.expiry,
        .cas = was_found ? read.cas : 0,
        .options = xseg::kStrong | xseg::kIfUntouched | claim,
        .length = static_cast<uint32_t>(copy_.object.document.size()),
        .expected_expiry = was_found ? read.expiry : xseg::kNever,
        .expected_size = was_found ? static_cast<uint32_t>(read.value.size()) : 0};
    context_.count(Counter("object_stores"));
    const Status status = (co_await context_.loop.calls().ask(store, &fill)).status;
    if (!copy_.first_change) break;
    if (status == Status::kExists || status == Status::kNotFound || status == Status::kNotStored) {
      context_.count(Counter("conflicts"));
    } else if (size_ > 1 && (status == Status::kTooLarge || status == Status::kNoMemory)) {
      size_ = 1;  // Retry the first call alone, so that calls that would fit do not fail.
    } else {
      if (status != Status::kOk) fail_from(*copy_.first_change, status);
      break;
    }
  }

  for (; size_ != 0; --size_) {
    Task& task = queue_.front();
    if (!task.writes.empty()) co_await apply_writes(context_, task);
    context_.end(task);
    queue_.pop_front();
  }
}

// Takes the result of the read. Returns false if another batch holds a claim that has not timed
// out.
bool Batch::load(const xseg::Result& read) {
  if (claims_ && read.has(xtypes::kWon)) {
    if (std::exchange(claimed_cas_, read.cas) != read.cas)
      claimed_since_ns_ = context_.loop.now_ns();
    if (context_.loop.now_ns() < claimed_since_ns_ + kClaimTimeoutNs) return false;
  }
  copy_.is_claimed = claims_ && (read.has(xseg::kWins) || read.has(xtypes::kWon));
  if (read.status != Status::kOk) return true;
  copy_.exists = true;
  copy_.object.expiry = read.expiry;
  copy_.object.flags = read.flags;
  copy_.error = copy_.object.document.open(read.value);
  return true;
}

// Whether the call can run on the item as it is. If not, this sets the task's outcome.
bool Batch::may_run(Task& task) const {
  const Method::Kind kind = task.call.method->kind;
  if (kind == Method::Kind::kCreates) return true;
  if (copy_.error != Document::Error::kNone) {
    const bool is_damaged = copy_.error == Document::Error::kDamaged;
    const char* const cause = is_damaged ? " holds no object" : " is of another release's format";
    task.outcome = Outcome::error(errors::kDamaged, xseg::quoted(key_) + cause);
  } else if (!copy_.exists && kind != Method::Kind::kCreatesOrWrites) {
    task.outcome.text = errors::kCacheMiss;
  }
  return task.outcome.text.empty();
}

Xjob<> Batch::run_calls() {
  const int64_t until_ns = context_.loop.now_ns() + kClaimTimeoutNs / 4;
  size_t bytes = 0;
  std::optional<Execution> exec;
  std::optional<LuaObject> fresh;
  auto next = queue_.begin();
  for (size_t index = 0; index < size_; ++index) {
    Task& task = *next++;
    task.accesses = task.next_nested_write = 0;
    task.outcome = {};
    task.writes.clear();
    if (!may_run(task)) continue;
    const Method& method = *task.call.method;
    if (method.kind == Method::Kind::kCreates || !copy_.exists) fresh.emplace();
    const xseg::Seconds old_expiry = copy_.object.expiry;
    Strand& strand = task.call.script->strand();
    co_await start_method(context_, task.call, fresh ? &*fresh : &copy_.object, exec);
    if (exec->is_waiting()) {
      co_await run_to_end(context_, task, strand, *exec);
    } else {
      take_outcome(context_, task, *exec);
    }
    if ((fresh ? *fresh : copy_.object).document.change_bytes() <= kMaxChangeBytes) {
      keep_or_undo(task, index, fresh, old_expiry);
    } else {
      co_await context_.steps->run(strand, [&](int64_t) {
        keep_or_undo(task, index, fresh, old_expiry);
        copy_.object.document.compact();
      });
    }
    bytes += task.outcome.text.size();
    for (const Write& write : task.writes) bytes += write.value.size();
    if (bytes > kMaxBytesOfABatch || context_.loop.now_ns() > until_ns)
      size_ = std::min(size_, index + 1);
  }
}

// Keeps what a call did to the object if it succeeded, and otherwise undoes it. `fresh` has the new
// object of a call that creates one, and is empty afterwards.
void Batch::keep_or_undo(Task& task, size_t index, std::optional<LuaObject>& fresh,
                         xseg::Seconds old_expiry) {
  LuaObject& object = copy_.object;
  if (!task.outcome.has_succeeded) {
    object.document.undo();
    object.expiry = old_expiry;
    return fresh.reset();
  }
  const bool is_new = fresh.has_value();
  if (is_new) {
    object = std::move(*fresh);
    fresh.reset();
    copy_.error = Document::Error::kNone;
  }
  if (!object.document.keep() && !is_new && object.expiry == old_expiry) return;
  copy_.exists = object.expiry != xseg::kLongAgo;
  copy_.first_change = copy_.first_change.value_or(index);
}

// Marks the calls that must not run again after a crash. Those are the calls that write, and reads
// that precede a write of the same connection, since a repeated read would see that write.
void Batch::commit_calls() {
  auto task = queue_.begin();
  for (size_t index = 0; index < size_; ++index, ++task) {
    if (task->connection != nullptr) task->connection->writes_later = false;
  }
  while (task != queue_.begin()) {
    Connection* const connection = (--task)->connection;
    if (!task->call.method->writes() && (connection == nullptr || !connection->writes_later))
      continue;
    task->commit();
    if (connection != nullptr) connection->writes_later = true;
  }
}

// Fails the calls from the index `first` on. Calls before the first change saw only what was read,
// so their answers stay valid.
void Batch::fail_from(size_t first, const Outcome& outcome) {
  auto task = std::next(queue_.begin(), static_cast<ptrdiff_t>(first));
  for (size_t index = first; index < size_; ++index, ++task) {
    task->outcome = outcome;
    task->writes.clear();
  }
}

void Batch::fail_from(size_t first, Status status) {
  if (status != Status::kTooLarge) return fail_from(first, Outcome{.status = status});
  fail_from(first,
            Outcome::error(errors::kTooLarge, xseg::quoted(key_) + " is past the limit on items"));
}

}  // namespace

Xjob<> serve_queue(ThreadContext& context, uint64_t id) {
  for (Tasks& queue = context.queues.at(id); !queue.empty();) {
    Task& task = queue.front();
    if (task.call.method->has_object()) {
      Batch batch(context, queue);
      co_await batch.run();
      continue;
    }
    std::optional<Execution> exec;
    co_await start_method(context, task.call, nullptr, exec);
    co_await run_to_end(context, task, task.call.script->strand(), *exec);
    context.end(task);
    queue.pop_front();
  }
  context.queues.erase(id);
}

}  // namespace scriptd
