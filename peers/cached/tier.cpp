#include "peers/cached/tier.hpp"

#include "peers/cached/control.hpp"

namespace cached {

using xseg::Op;
using xseg::Request;

void Tier::on_start() {
  Cached::on_start();
  turns_.emplace(loop().scheduler());
  if (depot_ != nullptr) objects_ = std::make_unique<ObjectCache>(*depot_, thread_, loop());
}

void Tier::on_requests(std::span<Request> requests) {
  if (objects_) objects_->begin_batch(requests);
  Cached::on_requests(requests);
}

bool Tier::on_turn() {
  if (objects_) objects_->on_turn();
  return Cached::on_turn();
}

void Tier::on_tick() {
  Cached::on_tick();
  if (objects_) objects_->on_tick();
}

void Tier::on_stop() {
  if (objects_) objects_->stop();
}

void Tier::on_bypassed() {
  flushes_.begin();
  drop_items();
  flushes_.end();
  if (depot_ != nullptr) ++depot_->file.header().epoch;
}

void Tier::serve_items(std::span<Request> requests) {
  own_lock().lock();
  executor().prefetch(requests);
  own_lock().unlock();
  for (Request& request : requests) {
    if (turns_->is_busy(raw(request.hash())) || !answer_from_memory(request)) {
      loop().spawn(ask_store(std::move(request)));
    }
  }
}

void Tier::serve_other(Request request) {
  if (is_on_objects(request.op()) && objects_) return objects_->serve(std::move(request));
  // It could change what the buckets hold, in a way that this program cannot follow.
  if (!is_known(request.op()) && request.traits().family() == xseg::Family::kObjects &&
      request.writes())
    return respond(std::move(request), xseg::Status::kUnsupported);
  if (request.op() == Op::kFlush) return loop().spawn(flush_items(std::move(request)));
  // What clients ask about the items of a near cache, they mean of its servers.
  if ((request.op() != Op::kControl && request.op() != Op::kScan) || is_near_)
    return forward(std::move(request));
  const auto answer = depot_ != nullptr ? answer_policy(*depot_, request.key()) : std::nullopt;
  if (answer) return respond(std::move(request), *answer);
  serve_control(std::move(request));
}

bool Tier::answer_from_memory(Request& request) {
  const std::lock_guard lock(own_lock());
  return executor().execute_if_only_a_hit(request);
}

Xjob<> Tier::ask_store(Request request) {
  const uint64_t hash = raw(request.hash());
  xtypes::Xworkq::Turn turn(*turns_, hash);
  co_await turn.comes();
  if (answer_from_memory(request)) co_return;

  const xseg::Command command = request.command();
  const uint64_t mark = flushes_.mark();
  if (returns_value(command.op)) loop().counters().add(Counter("item_loads"));
  const bool keeps_no_copy = is_near_ && command.has(xseg::kStrong);
  if (is_near_ && command.op == Op::kGet && command.options == 0)
    request.add_option(xseg::kWithExpiry);
  const xseg::Seconds asked_at = loop().now();
  const xseg::Result result = co_await loop().calls().pass_on(request);
  if (keeps_no_copy) co_return;
  if (const std::optional<items::ItemState> state = items::state_after(command, result)) {
    const std::lock_guard lock(own_lock());
    executor().install({hash, command.key, state->value_size, state->flags, state->expiry,
                        state->marks, state->cas},
                       state->value_start, asked_at, [&] { return flushes_.is_undisturbed(mark); });
  }
}

// The copies go first, and at once whatever the delay. Until then the store allows no new ones.
Xjob<> Tier::flush_items(Request request) {
  flushes_.begin();
  drop_items();
  co_await loop().calls().pass_on(request);
  flushes_.end();
}

}  // namespace cached
