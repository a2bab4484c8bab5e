#include "peers/filed/filed.hpp"

#include "peers/common/items/topics.hpp"
#include "xseg/log.hpp"

namespace filed {
namespace {

using xseg::Op;
using xseg::Request;

constexpr std::string_view kNoScan =
    "SERVER_ERROR a store with no cached cannot list its keys. Start without --no-cache.";

}  // namespace

void Filed::on_start() {
  item_turns_.emplace(loop().scheduler());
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
  if (request.op() == Op::kScan)
    return respond(std::move(request), {Status::kServerError, kNoScan});
  if (is_on_objects(request.op())) return loop().spawn(serve_objects(std::move(request)));
  if (request.traits().family() != xseg::Family::kItems) return forward(std::move(request));
  loop().spawn(serve_items(std::move(request)));
}

bool Filed::on_turn() {
  io_->resume_finished();
  loop().scheduler().run();
  return io_->submit();
}

void Filed::on_tick() {
  if (loop().now() >= failed_at_ + kFaultShownFor) loop().endpoint().set_fault(Status::kOk);
  if (thread_ != 0) return;
  const xseg::Counters counters = loop().counters();
  counters.set(Counter("used_bytes"), store_.quota.used());
  counters.set(Counter("evicted_items"), store_.items.reaper().evicted());
  counters.set(Counter("reclaimed_items"), store_.items.reaper().reclaimed());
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

Xjob<> Filed::serve_items(Request request) {
  xtypes::Xworkq::Turn turn(*item_turns_, raw(request.hash()));
  co_await turn.comes();
  xseg::Result result;
  const auto work = [&] { return (result = store_.items.execute(request)).status; };
  co_await io_->run(work);
  loop().counters().add(Counter("item_commands"));
  answer(std::move(request), result);
}

// Answers `stats`, which reaches filed only when no cached stands before it.
void Filed::answer_stats(Request request) {
  items::Stats stats;
  stats.set("evicted", store_.items.reaper().evicted());
  stats.set("expired", store_.items.reaper().reclaimed());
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
