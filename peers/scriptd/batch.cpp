#include "peers/scriptd/batch.hpp"

#include "peers/scriptd/errands.hpp"
#include "peers/scriptd/errors.hpp"

namespace scriptd {
namespace {

using xseg::Op;
using xseg::Status;

// A batch ends once its answers and writes take this much, or it nears the end of a claim.
constexpr size_t kMostBytesOfABatch = size_t{4} << 20;
// The event loop encodes and frees an object's changes, so more than these are merged in a step.
constexpr size_t kMostChangeBytes = size_t{256} << 10;
constexpr unsigned kAttemptsWithNoPause = 4;
constexpr int64_t kPauseNs = 1'000'000;
constexpr int64_t kLongestClaimNs = 50'000'000;
// It gives up once both of these have passed.
constexpr unsigned kLeastAttempts = 64;
constexpr int64_t kLongestTimeNs = 5'000'000'000;

Ending error_of(std::string_view kind, std::string_view cause) {
  return {.text = errors::text(kind, cause)};
}

// For `co_await`. The method has then ended, or `run` is waiting.
auto start_method(Workshop& shop, const Call& call, Object* object, std::optional<Run>& run) {
  return shop.steps->run(
      call.script->strand(),
      [&shop, &call, object, &run](int64_t now_ns) {
        const Method& method = *call.method;
        run.emplace(call.script->interpreter(), shop.budget,
                    Scene{now_ns, method.writes(), method.uses_others, object});
        call.script->start(*run, method, call.arguments);
      },
      StepScheduler::Order::kAtOnce);
}

class Batch {
 public:
  Batch(Workshop& shop, Tasks& line) : shop_(shop), line_(line), key_(line.front().call.item) {
    for (auto task = line.begin(); task != line.end() && task->call.item == key_; ++task, ++size_)
      claims_ |= task->call.method->uses_others && task->call.method->writes();
  }

  Xjob<> run();

 private:
  // The item as it was read, and the object as the calls have left it.
  struct Copy {
    Status status = Status::kPending;
    uint64_t cas = 0;
    xseg::Seconds read_expiry = xseg::kNever;
    size_t read_size = 0;
    bool is_claimed = false;  // By this batch.
    Document::Flaw flaw = Document::Flaw::kNone;
    bool exists = false;
    Object object;
    std::optional<size_t> first_change;  // The place of that call.
  };

  bool take(const xseg::Result& read);
  bool may_run(Task& task) const;
  Xjob<> run_calls();
  void settle(Task& task, size_t place, std::optional<Object>& fresh, xseg::Seconds old_expiry);
  void commit_calls();
  xseg::Command store_command() const;
  void fail_from(size_t first, const Ending& ending);
  Ending ending_for(Status status) const;

  Workshop& shop_;
  Tasks& line_;
  const std::string& key_;
  size_t size_ = 0;
  bool claims_ = false;
  Copy copy_;
  uint64_t claimed_cas_ = 0;  // Of the version that another had claimed, and since when.
  int64_t claimed_since_ns_ = 0;
};

Xjob<> Batch::run() {
  const int64_t deadline_ns = shop_.loop.now_ns() + kLongestTimeNs;
  for (unsigned attempt = 0;; ++attempt, claims_ = true) {
    if (attempt >= kLeastAttempts && shop_.loop.now_ns() > deadline_ns) {
      fail_from(0, error_of(errors::kConflict, "others keep changing the object"));
      break;
    }
    if (attempt >= kAttemptsWithNoPause)
      co_await shop_.loop.sleep_for(std::chrono::nanoseconds(kPauseNs));
    const uint32_t options = xseg::kStrong | (claims_ ? xseg::kCompete | xseg::kClaim : 0U);
    shop_.count(Counter("object_reads"));
    Xjob<xseg::Result> reading = shop_.ask({.key = key_, .options = options});
    const xseg::Result read = co_await reading;
    if (read.status != Status::kOk && read.status != Status::kNotFound) {
      fail_from(0, ending_for(read.status));
      break;
    }
    if (!take(read)) continue;
    co_await shop_.steps->turn();
    Xjob<> running = run_calls();
    co_await running;
    // Only a store gives a claim back.
    if (!copy_.first_change && !(copy_.is_claimed && copy_.flaw == Document::Flaw::kNone)) break;
    if (copy_.first_change && copy_.status == Status::kOk && copy_.cas == 0) {
      fail_from(*copy_.first_change, error_of(errors::kSetUp, "objects need CAS, which is off"));
      break;
    }

    commit_calls();
    const xseg::Calls::Fill fill = [this](std::span<char> room) {
      copy_.object.document.write(room);
    };
    const xseg::Command store = store_command();
    shop_.count(Counter("object_stores"));
    const xseg::Result stored = co_await shop_.loop.calls().ask(store, &fill);
    const Status status = stored.status;
    if (!copy_.first_change) break;
    if (status == Status::kExists || status == Status::kNotFound || status == Status::kNotStored) {
      shop_.count(Counter("conflicts"));
    } else if (size_ > 1 && (status == Status::kTooLarge || status == Status::kNoMemory)) {
      size_ = 1;  // Not every call is to blame.
    } else {
      if (status != Status::kOk) fail_from(*copy_.first_change, ending_for(status));
      break;
    }
  }

  for (; size_ != 0; --size_) {
    Task& task = line_.front();
    if (!task.writes.empty()) {
      Xjob<> writing = make_writes(shop_, task);
      co_await writing;
    }
    shop_.end(task);
    line_.pop_front();
  }
}

// False if it has to wait for another's claim.
bool Batch::take(const xseg::Result& read) {
  if (claims_ && read.has(xtypes::kWon)) {
    if (std::exchange(claimed_cas_, read.cas) != read.cas) claimed_since_ns_ = shop_.loop.now_ns();
    if (shop_.loop.now_ns() < claimed_since_ns_ + kLongestClaimNs) return false;
  }
  if (copy_.status != Status::kPending) copy_ = {};
  copy_.status = read.status;
  copy_.is_claimed = claims_ && (read.has(xseg::kWins) || read.has(xtypes::kWon));
  if (read.status != Status::kOk) return true;
  copy_.exists = true;
  copy_.cas = read.cas;
  copy_.read_size = read.value.size();
  copy_.read_expiry = copy_.object.expiry = read.expiry;
  copy_.object.flags = read.flags;
  copy_.flaw = copy_.object.document.open(read.value);
  return true;
}

// If not, the task has its ending.
bool Batch::may_run(Task& task) const {
  const Method::Kind kind = task.call.method->kind;
  if (kind == Method::Kind::kCreates) return true;
  if (copy_.flaw == Document::Flaw::kDamaged) {
    task.ending = error_of(errors::kDamaged, xseg::quoted(key_) + " holds no object");
  } else if (copy_.flaw == Document::Flaw::kOtherVersion) {
    task.ending =
        error_of(errors::kDamaged, xseg::quoted(key_) + " is of another release's format");
  } else if (!copy_.exists && kind != Method::Kind::kCreatesOrWrites) {
    task.ending.text = errors::kCacheMiss;
  }
  return task.ending.text.empty();
}

Xjob<> Batch::run_calls() {
  const int64_t until_ns = shop_.loop.now_ns() + kLongestClaimNs / 4;
  size_t bytes = 0;
  std::optional<Run> run;
  std::optional<Object> fresh;
  auto next = line_.begin();
  for (size_t place = 0; place < size_; ++place) {
    Task& task = *next++;
    reset_errands(task);
    if (!may_run(task)) continue;
    const Method& method = *task.call.method;
    if (method.kind == Method::Kind::kCreates || !copy_.exists) fresh.emplace();
    const xseg::Seconds old_expiry = copy_.object.expiry;
    Strand& strand = task.call.script->strand();
    co_await start_method(shop_, task.call, fresh ? &*fresh : &copy_.object, run);
    if (run->is_waiting()) {
      Xjob<> waiting = see_through(shop_, task, strand, *run);
      co_await waiting;
    } else {
      take_ending(shop_, task, *run);
    }
    if ((fresh ? *fresh : copy_.object).document.change_bytes() <= kMostChangeBytes) {
      settle(task, place, fresh, old_expiry);
    } else {
      co_await shop_.steps->run(strand, [&](int64_t) {
        settle(task, place, fresh, old_expiry);
        copy_.object.document.compact();
      });
    }
    bytes += task.ending.text.size();
    for (const Write& write : task.writes) bytes += write.value.size();
    if (bytes > kMostBytesOfABatch || shop_.loop.now_ns() > until_ns)
      size_ = std::min(size_, place + 1);
  }
}

// Keeps what a call did to the object, or undoes it. `fresh` is empty afterwards.
void Batch::settle(Task& task, size_t place, std::optional<Object>& fresh,
                   xseg::Seconds old_expiry) {
  Object& object = copy_.object;
  if (!task.ending.has_succeeded) {
    object.document.undo();
    object.expiry = old_expiry;
    return fresh.reset();
  }
  const bool is_new = fresh.has_value();
  if (is_new) {
    object = std::move(*fresh);
    fresh.reset();
    copy_.flaw = Document::Flaw::kNone;
  }
  if (!object.document.keep() && !is_new && object.expiry == old_expiry) return;
  copy_.exists = object.expiry != xseg::kLongAgo;
  copy_.first_change = copy_.first_change.value_or(place);
}

// Those that write must not be run again after a crash. Nor must one that reads before a write of
// its own connection, since it would then see that write.
void Batch::commit_calls() {
  auto task = line_.begin();
  for (size_t place = 0; place < size_; ++place, ++task) {
    if (task->conversation != nullptr) task->conversation->writes_later = false;
  }
  while (task != line_.begin()) {
    Conversation* const conversation = (--task)->conversation;
    if (!task->call.method->writes() && (conversation == nullptr || !conversation->writes_later))
      continue;
    task->commit();
    if (conversation != nullptr) conversation->writes_later = true;
  }
}

xseg::Command Batch::store_command() const {
  const Object& object = copy_.object;
  const uint32_t claim = copy_.is_claimed ? xseg::kClaim : 0U;
  return {.op = copy_.status == Status::kOk ? Op::kCompareAndSwap : Op::kAdd,
          .key = key_,
          .flags = object.flags,
          .expiry = object.expiry,
          .cas = copy_.cas,
          .options = xseg::kStrong | xseg::kIfUntouched | claim,
          .length = static_cast<uint32_t>(object.document.size()),
          .expected_expiry = copy_.read_expiry,
          .expected_size = static_cast<uint32_t>(copy_.read_size)};
}

// The calls before the first change saw only what was read, so their answers stand.
void Batch::fail_from(size_t first, const Ending& ending) {
  auto task = std::next(line_.begin(), static_cast<ptrdiff_t>(first));
  for (size_t place = first; place < size_; ++place, ++task) {
    task->ending = ending;
    task->writes.clear();
  }
}

Ending Batch::ending_for(Status status) const {
  if (status != Status::kTooLarge) return {.status = status};
  return error_of(errors::kTooLarge, xseg::quoted(key_) + " is past the limit on items");
}

}  // namespace

Xjob<> run_batch(Workshop& shop, Tasks& line) {
  Batch batch(shop, line);
  Xjob<> running = batch.run();
  co_await running;
}

Xjob<> run_without_object(Workshop& shop, Tasks& line) {
  Task& task = line.front();
  std::optional<Run> run;
  co_await start_method(shop, task.call, nullptr, run);
  Xjob<> running = see_through(shop, task, task.call.script->strand(), *run);
  co_await running;
  shop.end(task);
  line.pop_front();
}

}  // namespace scriptd
