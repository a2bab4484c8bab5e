#include "peers/cached/items/write_through_server.hpp"

#include "peers/cached/counters.hpp"
#include "peers/common/items/prefix_flush.hpp"
#include "peers/common/items/topics.hpp"

namespace cached {
namespace {

using xseg::Op;
using xseg::Request;

// The statistics in which the store's items replace the copies in memory.
constexpr auto kCountsOfItems =
    std::to_array<std::string_view>({"items", "stored", "evicted", "evicted_unfetched",
                                     "evicted_with_expiry", "expired", "expired_unfetched"});

// The item that the store holds after it gave this result, with its whole value. Returns nothing if
// the command and the result do not show that, or if the store forbids caching the item.
std::optional<items::ItemState> state_after(const xseg::Command& command,
                                            const xseg::Result& result) {
  if (result.status != xseg::Status::kOk || result.has(xseg::kKeepNoCopy) ||
      !command.is_supported())
    return std::nullopt;
  if (command.op == Op::kGet && !command.has(xseg::kNoValue) &&
      !result.has(xseg::kWins | xseg::kCreated)) {
    return items::ItemState{result.flags,        result.expiry, result.cas,
                            result.value.size(), result.value,  result.marks};
  }
  const bool replaces = command.op == Op::kSet || command.op == Op::kAdd ||
                        command.op == Op::kReplace || command.op == Op::kCompareAndSwap;
  if (!replaces || command.has(xseg::kInvalidate)) return std::nullopt;
  return items::ItemState{command.flags,        command.expiry, result.cas,
                          command.value.size(), command.value,  items::marks_of_store(command)};
}

}  // namespace

void WriteThroughServer::on_start() {
  ItemServer::on_start();
  turns_.emplace(loop().scheduler());
}

void WriteThroughServer::on_bypassed() {
  flushes_.begin();
  ItemServer::on_bypassed();
  flushes_.end();
}

void WriteThroughServer::serve_items(std::span<Request> requests) {
  for (Request& request : requests) {
    if (turns_->is_busy(raw(request.hash())) || !executor().execute_if_read_hit(request))
      loop().spawn(ask_store(std::move(request)));
  }
}

void WriteThroughServer::serve_other(Request request) {
  if (is_flush(request.op())) return loop().spawn(flush_items(std::move(request)));
  // The next port has all items, so it answers scans and `stats`. A near cache forwards other
  // control requests too, since clients mean those of the servers.
  if (request.op() != Op::kControl || is_near() || request.key() == items::kStatsTopic)
    return forward(std::move(request));
  serve_control(std::move(request));
}

// Adds the memory's numbers to the store's `stats`. If the store has failed, they are all there is.
void WriteThroughServer::on_return(Request reply) {
  if (reply.op() != Op::kControl || reply.key() != items::kStatsTopic || is_near())
    return pass_back(std::move(reply));
  const xseg::Result result = reply.result();
  const items::Stats store(result.status == xseg::Status::kOk ? result.value : "");
  items::Stats stats(own_stats());
  if (store.all().contains("items"))
    for (const std::string_view name : kCountsOfItems) stats.set(name, store[name]);
  stats.set(items::kPendingPrefixes,
            std::max(stats[items::kPendingPrefixes], store[items::kPendingPrefixes]));
  for (const auto& [name, number] : store.all())
    if (name.starts_with(items::kOfStore)) stats.set(name, number);
  const std::string text = stats.text();
  respond(std::move(reply), {.status = xseg::Status::kOk, .value = text});
}

xseg::Xjob<> WriteThroughServer::ask_store(Request request) {
  const uint64_t hash = raw(request.hash());
  xtypes::Xworkq::Turn turn(*turns_, hash);
  if (request.writes()) waiting_writes_.insert(hash);
  co_await turn.comes();
  if (request.writes()) waiting_writes_.erase(waiting_writes_.find(hash));
  if (executor().execute_if_read_hit(request)) co_return;

  const xseg::Command command = request.command();
  const uint64_t before = flushes_.snapshot();
  if (returns_value(command.op)) loop().counters().add(Counter("item_loads"));
  if (is_near() && command.op == Op::kGet && command.options == 0)
    request.add_option(xseg::kWithExpiry);
  const xseg::Seconds asked_at = loop().now();
  const xseg::Result result = co_await loop().calls().pass_on(request);
  const std::optional<items::ItemState> state = state_after(command, result);
  if (!state || waiting_writes_.contains(hash) || (is_near() && command.has(xseg::kStrong)))
    co_return;
  const xtypes::NewItem item{hash,          command.key,  state->value_size, state->flags,
                             state->expiry, state->marks, state->cas};
  const auto is_current = [&] { return !flushes_.has_flushed_since(before); };
  const std::lock_guard lock(shared().cache.shard_of(hash).mutex());
  shared().install(item, state->value_start, loop().now(), asked_at, is_current);
}

// The copies are dropped at once, even if the flush is delayed. Until a delayed flush is due, the
// store's replies have xseg::kKeepNoCopy. If the memory cannot take a prefix, all copies go.
xseg::Xjob<> WriteThroughServer::flush_items(Request request) {
  flushes_.begin();
  if (request.op() != Op::kFlushPrefix ||
      shared().cache.flush_prefix(request.key(), loop().now()) !=
          xtypes::Xcache::PrefixFlush::kDone)
    drop_items();
  co_await loop().calls().pass_on(request);
  flushes_.end();
}

}  // namespace cached
