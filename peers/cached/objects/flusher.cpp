#include "peers/cached/objects/flusher.hpp"

#include <fmt/format.h>

#include "peers/cached/counters.hpp"
#include "xseg/log.hpp"

namespace cached {
namespace {

using xseg::Command;
using xseg::Op;
using xseg::Status;

constexpr size_t kLongestWrite = size_t{1} << 20;
constexpr size_t kWritesAtOnce = 32;  // Of one object.
constexpr size_t kObjectsAtOnce = 8;
constexpr unsigned kTriesAtOnce =
    3;  // If the store's process dies, which is no fault of the store.

}  // namespace

Flusher::Flusher(Depot& depot, unsigned thread, Shelf& shelf, xseg::Loop& loop)
    : depot_(depot),
      mailbox_(depot.mailboxes[thread]),
      shelf_(shelf),
      loop_(loop),
      flushes_(loop.scheduler()),
      progress_(loop.scheduler()),
      answers_(loop.scheduler()) {
  mailbox_.loop = &loop;
}

Xjob<Status> Flusher::flush_anywhere(std::string_view name) {
  return flush_on(depot_.thread_of(name), name);
}

Xjob<Status> Flusher::flush_everything() {
  const size_t threads = depot_.file.header().start.dirty_bytes == 0 ? 0 : depot_.mailboxes.size();
  return xseg::all_of(threads, threads, [this](size_t thread) {
    return flush_on(static_cast<unsigned>(thread), {});
  });
}

void Flusher::tend(bool is_hurried) {
  if (mailbox_.has_errands) {
    std::unique_lock lock(mailbox_.mutex);
    const auto errands = std::exchange(mailbox_.errands, {});
    mailbox_.has_errands = false;
    lock.unlock();
    for (const auto& errand : errands) loop_.spawn(run_errand(errand));
  }
  answers_.signal();
  while (in_background_ < kObjectsAtOnce && !shelf_.dirty_objects().empty() &&
         is_due(shelf_.dirty_objects().front(), is_hurried)) {
    loop_.spawn(flush_in_background(shelf_.dirty_objects().front().name));
  }
}

bool Flusher::is_due(const Object& object, bool is_hurried) const {
  const std::chrono::seconds age(loop_.now() - object.dirty_since);
  const bool is_wanted =
      progress_.has_waiters() ||
      (!is_stopped_ && (is_hurried || !failing_.empty() || age >= depot_.settings.dirty_age ||
                        shelf_.is_too_dirty()));
  return is_wanted && (failing_.empty() || loop_.now() >= resting_until_) &&
         !flushes_.is_busy(depot_.catalog.hash(object.name));
}

Xjob<Status> Flusher::flush_on(unsigned thread, std::string_view name) {
  const auto errand = std::make_shared<FlushErrand>(name, loop_);
  Depot::Mailbox& other = depot_.mailboxes[thread];
  other.mutex.lock();
  other.errands.push_back(errand);
  other.has_errands = true;
  other.mutex.unlock();
  other.loop->wake();
  const auto is_answered = [&errand] { return errand->status != Status::kPending; };
  co_await answers_.until(is_answered);
  co_return errand->status.load();
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the job outlives its caller.
Xjob<> Flusher::run_errand(std::shared_ptr<FlushErrand> errand) {
  std::vector<std::string> names;
  if (errand->name.empty()) {
    for (const Object& object : shelf_.dirty_objects()) names.push_back(object.name);
  } else {
    names.push_back(errand->name);
  }
  const auto flush_one = [&](size_t i) { return flush(names[i]); };
  const Status status = co_await xseg::all_of(names.size(), kObjectsAtOnce, flush_one);
  errand->status = status;
  errand->asker.wake();
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the job outlives its object.
Xjob<> Flusher::flush_in_background(std::string name) {
  ++in_background_;
  co_await flush(name);
  --in_background_;
}

Xjob<Status> Flusher::flush(std::string_view name) {
  xtypes::Xworkq::Turn turn(flushes_, depot_.catalog.hash(name));
  co_await turn.comes();
  Object* const object = shelf_.find(name);
  if (object == nullptr || object->dirty == 0) co_return Status::kOk;

  shelf_.make_youngest(*object);
  Status status = Status::kOutcomeUnknown;
  for (unsigned tries = 0; status == Status::kOutcomeUnknown && tries < kTriesAtOnce; ++tries) {
    status = co_await write_out(*object);
  }
  loop_.counters().add(status == Status::kOk ? Counter("flushes") : Counter("flush_failures"));
  note_outcome(name, status);
  co_return status;
}

Xjob<Status> Flusher::write_out(Object& object) {
  const std::vector<Span> runs = dirty_runs(object);
  const auto write_one = [&](size_t i) { return write_run(object, runs[i]); };
  Status status = co_await xseg::all_of(runs.size(), kWritesAtOnce, write_one);
  if (status == Status::kOk) {
    const Command sync{.op = Op::kFlushObject, .key = object.name};
    const xseg::Result result = co_await loop_.calls().ask(sync);
    status = result.status;
  }
  shelf_.settle(object, status == Status::kOk);
  co_return status;
}

Xjob<Status> Flusher::write_run(Object& object, Span run) {
  const size_t bucket_bytes = depot_.file.shape().bucket_bytes;
  const size_t length =
      (run.end - run.begin - 1) * bucket_bytes + shelf_.dirty_end(object.entries[run.end - 1]);
  const Command write{.op = Op::kWrite,
                      .key = object.name,
                      .offset = run.begin * bucket_bytes,
                      .length = static_cast<uint32_t>(length)};
  const xseg::Calls::Fill fill = [&](std::span<char> value) {
    for (uint64_t index = run.begin; index < run.end; ++index) {
      Object::Entry& entry = object.entries[index];
      const size_t count = std::min(value.size(), bucket_bytes);
      std::copy_n(shelf_.bytes_of(entry), count, value.data());
      value = value.subspan(count);
      entry.is_sent = shelf_.dirty_end(entry) <= count;
    }
  };
  loop_.counters().add(Counter("flush_writes"));
  const xseg::Result result = co_await loop_.calls().ask(write, &fill);
  co_return result.status;
}

std::vector<Span> Flusher::dirty_runs(const Object& object) const {
  const size_t longest = kLongestWrite / depot_.file.shape().bucket_bytes;
  std::vector<Span> runs;
  for (size_t index = 0; index < object.entries.size(); ++index) {
    if (!object.entries[index].is_dirty) continue;
    if (runs.empty() || runs.back().end != index || index - runs.back().begin == longest) {
      runs.push_back({index, index});
    }
    ++runs.back().end;
  }
  return runs;
}

void Flusher::note_outcome(std::string_view name, Status status) {
  ++steps_;
  progress_.signal();
  const bool was_failing = !failing_.empty();
  if (status == Status::kOk) {
    if (was_failing) failing_.erase(std::string(name));
  } else {
    failing_.emplace(name);
    resting_until_ = loop_.now() + 1;
    loop_.endpoint().set_fault(status);
  }
  if (failing_.empty()) loop_.endpoint().set_fault(Status::kOk);
  if (was_failing == !failing_.empty()) return;
  xseg::log(xseg::Level::kWarning,
            was_failing ? "the store takes dirty data again"
                        : fmt::format("cannot flush {}: {}. Dirty data is kept, and tried again.",
                                      xseg::quoted(name), name_of(status)));
}

}  // namespace cached
