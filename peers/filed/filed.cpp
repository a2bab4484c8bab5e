#include "peers/filed/filed.hpp"

#include "peers/common/items/topics.hpp"
#include "xseg/log.hpp"

namespace filed {
namespace {

using xseg::Op;
using xseg::Request;

constexpr xseg::Seconds kFaultShownFor = 5;

}  // namespace

void Filed::on_start() {
  item_turns_.emplace(loop().scheduler());
  io_ = std::make_unique<Io>(loop(), store_.workers, store_.settings.tries_ring, store_.root.fd());
  objects_ = std::make_unique<ObjectServer>(store_, loop().scheduler(), *io_);
  if (thread_ != 0) return;
  xseg::log(xseg::Level::kInfo, io_->has_ring() ? "using io_uring" : "using threads for I/O");
  on_tick();
}

void Filed::on_request(Request request) {
  if (request.op() == Op::kPing) return respond(std::move(request), Status::kOk);
  if (request.op() == Op::kControl) return answer_control(std::move(request));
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
  counters.set(Counter("used_bytes"),
               static_cast<uint64_t>(std::max<int64_t>(store_.space.used(), 0)));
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
  const auto work = [&] {
    if (request.op() != Op::kFlush) return (result = store_.items.execute(request)).status;
    return store_.items.flush_at(request.command().expiry);
  };
  const Status status = co_await io_->run(work);
  result.status = status;
  loop().counters().add(Counter("item_commands"));
  answer(std::move(request), result);
}

// For a frontend with no cached before the store.
void Filed::answer_control(Request request) {
  if (request.key() != items::kStatsTopic) return forward(std::move(request));
  items::Stats figures;
  figures.set("evicted", store_.items.reaper().evicted());
  figures.set("expired", store_.items.reaper().reclaimed());
  figures.set("evicts", store_.settings.items.never_evicts ? 0 : 1);
  figures.set("shows_cas", store_.settings.items.hides_cas ? 0 : 1);
  const std::string text = figures.text();
  respond(std::move(request), {.status = Status::kOk, .value = text});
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
