#include "peers/cached/blocks/flusher.hpp"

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
// A flush is retried at once if the store's process dies, which does not mean that the disk failed.
constexpr unsigned kImmediateTries = 3;

}  // namespace

Flusher::Flusher(BlockCache& cache, unsigned thread, BlockCacheShard& shard, xseg::Loop& loop)
    : cache_(cache),
      queue_(cache.flush_queues[thread]),
      shard_(shard),
      loop_(loop),
      flushes_(loop.scheduler()),
      progress_(loop.scheduler()),
      replies_(loop.scheduler()) {
  queue_.loop = &loop;
}

Xjob<Status> Flusher::flush_everything() {
  const size_t threads =
      cache_.file.header().start.dirty_bytes == 0 ? 0 : cache_.flush_queues.size();
  return xseg::all_of(threads, threads, [this](size_t thread) {
    return flush_on(static_cast<unsigned>(thread), {});
  });
}

void Flusher::on_turn(bool flushes_all) {
  if (queue_.has_requests) {
    std::unique_lock lock(queue_.mutex);
    const auto requests = std::exchange(queue_.requests, {});
    queue_.has_requests = false;
    lock.unlock();
    for (const auto& request : requests) loop_.spawn(run_request(request));
  }
  replies_.signal();
  while (in_background_ < kObjectsAtOnce && !shard_.dirty_objects().empty() &&
         is_due(shard_.dirty_objects().front(), flushes_all)) {
    loop_.spawn(flush_in_background(shard_.dirty_objects().front().name));
  }
}

bool Flusher::is_due(const Object& object, bool flushes_all) const {
  const std::chrono::seconds age(loop_.now() - object.dirty_since);
  const bool is_wanted =
      progress_.has_waiters() ||
      (!is_stopped_ && (flushes_all || !failed_objects_.empty() ||
                        age >= cache_.settings.dirty_age || shard_.is_too_dirty()));
  return is_wanted && (failed_objects_.empty() || loop_.now() >= retry_at_) &&
         !flushes_.is_busy(cache_.object_index.hash(object.name));
}

Xjob<Status> Flusher::flush_on(unsigned thread, std::string_view name) {
  const auto request = std::make_shared<FlushRequest>(name, loop_);
  BlockCache::FlushQueue& other = cache_.flush_queues[thread];
  other.mutex.lock();
  other.requests.push_back(request);
  other.has_requests = true;
  other.mutex.unlock();
  other.loop->wake();
  const auto is_answered = [&request] { return request->status != Status::kPending; };
  co_await replies_.until(is_answered);
  co_return request->status.load();
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the job outlives its caller.
Xjob<> Flusher::run_request(std::shared_ptr<FlushRequest> request) {
  std::vector<std::string> names;
  if (request->name.empty()) {
    for (const Object& object : shard_.dirty_objects()) names.push_back(object.name);
  } else {
    names.push_back(request->name);
  }
  const auto flush_one = [&](size_t i) { return flush(names[i]); };
  const Status status = co_await xseg::all_of(names.size(), kObjectsAtOnce, flush_one);
  request->status = status;
  request->requester.wake();
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the job outlives its object.
Xjob<> Flusher::flush_in_background(std::string name) {
  ++in_background_;
  co_await flush(name);
  --in_background_;
}

Xjob<Status> Flusher::flush(std::string_view name) {
  xtypes::Xworkq::Turn turn(flushes_, cache_.object_index.hash(name));
  co_await turn.comes();
  Object* const object = shard_.find(name);
  if (object == nullptr || object->dirty == 0) co_return Status::kOk;

  shard_.reset_dirty_age(*object);
  Status status = Status::kOutcomeUnknown;
  for (unsigned tries = 0; status == Status::kOutcomeUnknown && tries < kImmediateTries; ++tries)
    status = co_await write_out(*object);
  loop_.counters().add(status == Status::kOk ? Counter("flushes") : Counter("flush_failures"));
  record_outcome(name, status);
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
  shard_.finish_flush(object, status == Status::kOk);
  co_return status;
}

Xjob<Status> Flusher::write_run(Object& object, Span run) {
  const size_t bucket_bytes = cache_.file.shape().bucket_bytes;
  const size_t length =
      (run.end - run.begin - 1) * bucket_bytes + shard_.dirty_end(object.entries[run.end - 1]);
  const Command write{.op = Op::kWrite,
                      .key = object.name,
                      .offset = run.begin * bucket_bytes,
                      .length = static_cast<uint32_t>(length)};
  const xseg::Calls::Fill fill = [&](std::span<char> value) {
    for (uint64_t index = run.begin; index < run.end; ++index) {
      Object::Entry& entry = object.entries[index];
      const size_t count = std::min(value.size(), bucket_bytes);
      std::copy_n(cache_.file.bytes(entry.bucket), count, value.data());
      value = value.subspan(count);
      entry.is_sent = shard_.dirty_end(entry) <= count;
    }
  };
  loop_.counters().add(Counter("flush_writes"));
  const xseg::Result result = co_await loop_.calls().ask(write, &fill);
  co_return result.status;
}

std::vector<Span> Flusher::dirty_runs(const Object& object) const {
  const size_t longest = kLongestWrite / cache_.file.shape().bucket_bytes;
  std::vector<Span> runs;
  for (size_t index = 0; index < object.entries.size(); ++index) {
    if (!object.entries[index].is_dirty) continue;
    if (runs.empty() || runs.back().end != index || index - runs.back().begin == longest)
      runs.push_back({index, index});
    ++runs.back().end;
  }
  return runs;
}

void Flusher::record_outcome(std::string_view name, Status status) {
  ++outcomes_;
  progress_.signal();
  const bool was_failing = !failed_objects_.empty();
  if (status == Status::kOk && was_failing) failed_objects_.erase(std::string(name));
  if (status != Status::kOk) {
    failed_objects_.emplace(name);
    retry_at_ = loop_.now() + 1;
    loop_.endpoint().set_fault(status);
  }
  if (failed_objects_.empty()) loop_.endpoint().set_fault(Status::kOk);
  if (was_failing == !failed_objects_.empty()) return;
  xseg::log(xseg::Level::kWarning,
            was_failing ? "the store takes dirty data again"
                        : fmt::format("cannot flush {}: {}. Dirty data is kept, and tried again.",
                                      xseg::quoted(name), name_of(status)));
}

}  // namespace cached
