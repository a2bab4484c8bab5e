#include "peers/filed/filed.hpp"

#include "peers/common/items/topics.hpp"
#include "xseg/log.hpp"

namespace filed {
namespace {

using xseg::Op;
using xseg::Request;

}  // namespace

void Filed::on_start() {
  io_.emplace(loop(), store_.pool, store_.settings.tries_uring, store_.root.fd());
  objects_.emplace(store_, loop().scheduler(), *io_);
  if (thread_ != 0) return;
  xseg::log(xseg::Level::kInfo, io_->has_uring() ? "using io_uring" : "using threads for I/O");
  on_tick();
}

void Filed::on_request(Request request) {
  if (request.op() == Op::kPing) return respond(std::move(request), Status::kOk);
  if (request.op() == Op::kControl && request.key() == items::kStatsTopic)
    return answer_stats(std::move(request));
  if (is_on_objects(request.op())) return loop().spawn(serve_objects(std::move(request)));
  if (request.traits().family() != xseg::Family::kItems && request.op() != Op::kScan)
    return forward(std::move(request));
  queued_.push_back({std::move(request)});
}

bool Filed::on_turn() {
  io_->resume_finished();
  if (!is_serving_items_ && (!queued_.empty() || is_sweep_due_)) loop().spawn(serve_items());
  loop().scheduler().run();
  return io_->submit();
}

void Filed::on_tick() {
  if (loop().now() >= failed_at_ + kFaultShownFor) loop().endpoint().set_fault(Status::kOk);
  if (thread_ != 0) return;
  publish_counters();
  is_sweep_due_ = !is_ending_;
  loop().wake();
}

void Filed::publish_counters() {
  const ItemLog::Stats stats = store_.items.stats();
  const xseg::Counters counters = loop().counters();
  counters.set(Counter("used_bytes"), store_.quota.used());
  counters.set(Counter("evicted_items"), stats.evicted);
  counters.set(Counter("reclaimed_items"), stats.reclaimed);
  counters.set(Counter("items"), stats.items);
  counters.set(Counter("log_bytes"), stats.disk_bytes);
  counters.set(Counter("live_bytes"), stats.live_bytes);
  counters.set(Counter("commits"), stats.commits);
  counters.set(Counter("copied_bytes"), stats.copied_bytes);
  counters.set(Counter("damaged_records"), stats.damaged);
  counters.set(Counter("limit_bytes"), store_.settings.most_bytes);
}

Xjob<> Filed::serve_objects(Request request) {
  const xseg::Command command = request.command();
  const xseg::Result result = co_await objects_->serve(request);
  const xseg::Counters counters = loop().counters();
  if (command.op == Op::kRead || command.op == Op::kWrite) {
    counters.add(command.op == Op::kRead ? Counter("reads") : Counter("writes"));
    counters.add(command.op == Op::kRead ? Counter("bytes_read") : Counter("bytes_written"),
                 result.status == Status::kOk ? command.length : 0);
  }
  if (command.op == Op::kFlushObject || command.op == Op::kFlushObjects)
    counters.add(Counter("flushes"));
  answer(std::move(request), result);
}

// The requests that arrive while one batch is at the disk make up the next.
Xjob<> Filed::serve_items() {
  is_serving_items_ = true;
  std::vector<ItemStore::Task> batch;
  bool has_more = false;
  bool sweeps = false;
  bool is_idle = false;
  const auto execute = [&] {
    store_.items.execute(batch);
    return Status::kOk;
  };
  const auto maintain = [&] {
    has_more = store_.items.maintain(sweeps, is_idle);
    return Status::kOk;
  };
  do {
    batch.swap(queued_);
    is_idle = batch.empty();
    if (!is_idle) co_await io_->run(execute);
    loop().counters().add(Counter("item_commands"), batch.size());
    for (ItemStore::Task& task : batch) answer(std::move(task.request), task.result);
    batch.clear();
    sweeps = std::exchange(is_sweep_due_, false) || is_idle;
    has_more = false;
    if (sweeps || store_.items.is_compaction_due()) co_await io_->run(maintain);
  } while (!queued_.empty() || (has_more && sweeps && !is_ending_));
  is_serving_items_ = false;
}

// The reply does not wait for the disk.
void Filed::answer_stats(Request request) {
  const ItemLog::Stats log = store_.items.stats();
  items::Stats stats;
  stats.set("items", log.items);
  stats.set("stored", log.stored);
  stats.set("evicted", log.evicted);
  stats.set("evicted_with_expiry", log.evicted_with_expiry);
  stats.set("expired", log.reclaimed);
  stats.set("store_bytes", log.disk_bytes);
  stats.set("store_live_bytes", log.live_bytes);
  stats.set("store_limit_bytes", store_.settings.most_bytes);
  stats.set("store_commits", log.commits);
  stats.set("store_copied_bytes", log.copied_bytes);
  stats.set("store_damaged_records", log.damaged);
  stats.set("evicts", store_.settings.evicts ? 1 : 0);
  stats.set("shows_cas", store_.settings.shows_cas ? 1 : 0);
  respond(std::move(request), {.status = Status::kOk, .value = stats.text()});
}

void Filed::answer(Request request, const xseg::Result& result) {
  if (result.status == Status::kNoSpace || result.status == Status::kStoreError) {
    loop().counters().add(Counter("errors"));
    loop().endpoint().set_fault(result.status);
    failed_at_ = loop().now();
  }
  respond(std::move(request), result);
}

}  // namespace filed
