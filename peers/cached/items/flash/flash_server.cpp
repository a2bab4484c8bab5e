#include "peers/cached/items/flash/flash_server.hpp"

#include "peers/cached/counters.hpp"

namespace cached {
namespace {

using xseg::Op;
using xseg::Request;
using xseg::Status;
using Outcome = FlashRecord::Outcome;

// Beyond this, a request's record is read only when its turn has come.
constexpr size_t kMostLoadedAhead = size_t{8} << 20;
// An item comes back to memory if the reads between two of its own would fill no more than this
// part of the memory.
constexpr size_t kRecacheWindowDivisor = 8;

// Whether a command is likely to need more of the record than its head.
bool needs_value(const xseg::Command& command) {
  if (command.op == Op::kGet) return !command.has(xseg::kNoValue);
  return command.op != Op::kAdd && command.op != Op::kDelete;
}

// Whether a request that is not on one item has to keep its place among the changes.
bool keeps_its_place(Op op) {
  return xseg::writes(op) || op == Op::kExportKeys || op == Op::kExportRange;
}

}  // namespace

void FlashServer::on_start() {
  ItemServer::on_start();
  loops_.push_back(&loop());
  reader_ = std::make_unique<FlashReader>(tier_, loop(), shared().largest_value);
  if (thread() != 0) return;
  writer_ = std::make_unique<FlashWriter>(tier_, loop(), *reader_, [this] {
    ask_for_maintenance();
    for (xseg::Loop* const each : loops_) each->wake();
  });
  publish_flash_counters();
}

bool FlashServer::on_turn() {
  reader_->on_turn();
  run_queue();
  const bool has_more = ItemServer::on_turn();
  if (writer_) {
    writer_->on_turn();
  } else if (FlashWriter::is_due(tier_.log())) {
    loops_.front()->wake();
  }
  return has_more;
}

void FlashServer::on_tick() {
  ItemServer::on_tick();
  if (!writer_) return;
  tier_.on_tick(loop().now());
  writer_->flush();
  publish_flash_counters();
}

void FlashServer::publish_flash_counters() {
  items::Stats stats;
  tier_.add_stats(stats);
  for (size_t i = 0; i < kFlashCounters.size(); ++i)
    loop().counters().set(kCommonCounters + i, stats[kFlashCounters[i].name.view()]);
  loop().endpoint().set_fault(tier_.is_stalled() ? Status::kTimedOut : Status::kOk);
}

void FlashServer::on_stop() {
  if (writer_) writer_->stop();
}

void FlashServer::serve_items(std::span<Request> requests) {
  for (const Request& request : requests) tier_.prefetch(raw(request.hash()));
  for (Request& request : requests) {
    if (request.writes() ? !queue_.empty() || !admit(request) : queue_.may_precede(request)) {
      enqueue(std::move(request));
    } else {
      execute(std::move(request));
    }
  }
}

void FlashServer::serve_other(Request request) {
  if (request.op() == Op::kScan || request.op() == Op::kCountRange)
    return loop().spawn(scan(std::move(request)));
  if (request.op() == Op::kControl && request.key() == items::kFlashRegionsTopic)
    return respond(std::move(request), {Status::kOk, tier_.region_stats().text()});
  if (!keeps_its_place(request.op()) || is_on_objects(request.op()))
    return ItemServer::serve_other(std::move(request));
  enqueue(std::move(request));
  run_queue();
}

void FlashServer::execute(Request request) {
  const std::optional<FlashLocation> location = executor().execute_or_locate(request);
  if (!location) return;
  // NOLINTBEGIN(clang-analyzer-cplusplus.Move): a request that has a location was not answered.
  if (request.writes()) {
    enqueue(std::move(request));
  } else {
    loop().spawn(get(std::move(request), *location));
  }
  // NOLINTEND(clang-analyzer-cplusplus.Move)
}

bool FlashServer::admit(const Request& request) {
  return tier_.admit(joins_value(request.op()) ? shared().largest_value : request.value().size(),
                     loop().now());
}

RequestQueue::Entry& FlashServer::enqueue(Request request) {
  Entry& entry = queue_.push(std::move(request));
  if (!entry.request.is_on_item() || !entry.changes_item || entry.request.op() == Op::kSet ||
      queue_.loaded_bytes() >= kMostLoadedAhead)
    return entry;
  const uint64_t hash = raw(entry.request.hash());
  std::unique_lock lock(shared().cache.shard_of(hash).mutex());
  const std::optional<FlashLocation> location = tier_.locate(hash);
  lock.unlock();
  if (location) start_load(entry, {*location, needs_value(entry.request.command())});
  return entry;
}

void FlashServer::run_queue() {
  if (queue_.empty()) return;
  shared().cache.flush_if_due(loop().now());
  while (!queue_.empty() && try_to_run(queue_.front())) queue_.pop();
}

bool FlashServer::try_to_run(Entry& entry) {
  if (entry.is_loading) return false;
  if (!entry.request.is_on_item()) return try_to_run_transfer(entry);
  if (entry.changes_item) return admit(entry.request) && try_to_run_item(entry);
  execute(std::move(entry.request));
  return true;
}

bool FlashServer::try_to_run_item(Entry& entry) {
  Request& request = entry.request;
  while (const std::optional<FlashLocation> location = executor().execute_or_locate(request)) {
    const FlashRecord* const record = entry.records.find(*location);
    if (record == nullptr) {
      start_load(entry, {*location, needs_value(request.command())});
    } else if (record->outcome == Outcome::kLate && request.op() != Op::kDelete) {
      respond(std::move(request), Status::kUnavailable);
      return true;
    } else if (record->outcome != Outcome::kFound || record->head.key != request.key()) {
      // The command runs as on a miss, so the item must never be found afterwards.
      if (tier_.erase(*location)) ++tier_.counts().misses;
    } else if (try_to_answer(request, *location, *record)) {
      return true;
    } else if (!record->value) {
      start_load(entry, {*location, true});
    } else if (tier_.admit(record->head.value_size, loop().now())) {
      recache(*location, *record, 1);
    } else {
      return false;
    }
    if (entry.is_loading) return false;
  }
  return true;
}

bool FlashServer::try_to_run_transfer(Entry& entry) {
  Request& request = entry.request;
  if (request.op() == Op::kInstall && !admit(request)) return false;
  const bool is_scan = request.op() == Op::kExportRange || request.op() == Op::kDropRange;
  if (is_scan && entry.loaded_bytes == 0) loop().spawn(load_transfer(entry));
  while (!entry.is_loading) {
    const std::optional<xseg::Result> result = state_transfer().answer(request, entry.records);
    if (result && result->status == Status::kPending) {
      loop().spawn(load_transfer(entry));
      continue;
    }
    result ? respond(std::move(request), *result) : ItemServer::serve_other(std::move(request));
    return true;
  }
  return false;
}

void FlashServer::start_load(Entry& entry, const FlashRead& read) {
  queue_.note_load(entry,
                   read.needs_value ? read.location.entry.most_bytes() : item_log::kLongestHead);
  loop().spawn(load(entry, {read}));
}

xseg::Xjob<> FlashServer::load(Entry& entry, std::vector<FlashRead> reads) {
  entry.is_loading = true;
  co_await reader_->read_all(std::move(reads), entry.records);
  entry.is_loading = false;
}

xseg::Xjob<> FlashServer::load_transfer(Entry& entry) {
  queue_.note_load(entry, item_log::kLongestHead);
  entry.is_loading = true;
  co_await read_for_transfer(entry.request, entry.records);
  entry.is_loading = false;
}

// An export of ranges learns from the heads which values it needs.
xseg::Xjob<> FlashServer::read_for_transfer(const Request& request, FlashRecords& records) {
  for (int round = request.op() == Op::kExportRange ? 2 : 1; round != 0; --round) {
    std::vector<FlashRead> reads = state_transfer().flash_reads_for(request, records);
    co_await reader_->read_all(std::move(reads), records);
  }
}

xseg::Xjob<> FlashServer::get(Request request, FlashLocation location) {
  const FlashRead read{location, needs_value(request.command())};
  // A value that is sure not to fit is not read twice.
  const size_t head_bytes = item_log::kHeaderBytes + request.key().size();
  const size_t room = request.room().size();
  if (read.needs_value && location.entry.least_bytes() > head_bytes + room &&
      room < shared().largest_value) {
    const size_t most = std::min(location.entry.most_bytes() - head_bytes, shared().largest_value);
    co_return respond(std::move(request), {.status = Status::kNeedsRoom, .number = most});
  }

  const FlashRecord record = co_await reader_->read(read);
  // To look it up again here would put it after its stream's later gets. The originator keeps the
  // order.
  if (record.outcome == Outcome::kMoved)
    co_return respond(std::move(request), {.status = Status::kNeedsRoom, .number = room});
  const bool is_hit = record.outcome == Outcome::kFound && record.head.key == request.key();
  ++(is_hit ? tier_.counts().gets : tier_.counts().misses);
  if (!is_hit) {
    // Tools that copy items only look at them, and would take a miss to mean that the item is gone.
    const bool fails = record.was_not_read() && request.command().has(xseg::kNotARead);
    const Status status = fails ? Status::kUnavailable : Status::kNotFound;
    co_return respond(std::move(request), {.status = status, .last_access = loop().now()});
  }
  const bool is_hot = record.value && record.value->size() <= room &&
                      !request.command().has(xseg::kNotARead) &&
                      tier_.history().note_read(location.hash, record.head.record_bytes(),
                                                shared().cache.limit() / kRecacheWindowDivisor);
  if (!try_to_answer(request, location, record)) {
    Entry& entry = enqueue(std::move(request));
    entry.changes_item = true;
    entry.records.keep(location, record);
  } else if (is_hot && tier_.admit(record.head.value_size, loop().now())) {
    FlashRecord fetched = record;
    fetched.head.marks |= xtypes::kFetched;
    fetched.head.last_access = loop().now();
    recache(location, fetched, 0);
  }
}

xseg::Xjob<> FlashServer::scan(Request request) {
  FlashRecords records;
  co_await read_for_transfer(request, records);
  const xseg::Result result = state_transfer().answer(request, records).value();
  respond(std::move(request), result);
}

bool FlashServer::try_to_answer(Request& request, const FlashLocation& location,
                                const FlashRecord& record) {
  const xseg::Command command = request.command();
  const item_log::Head& head = record.head;
  const items::ItemState state{head.flags,
                               head.expiry,
                               shared().visible_cas(head.cas),
                               head.value_size,
                               record.value.value_or(""),
                               head.marks};
  const items::Effect effect = items::effect_of(command, &state, shared().largest_value);
  const bool is_erased = effect.change == items::Change::kErase && tier_.erase(location);
  if (effect.change != items::Change::kNone && !is_erased) return false;
  xseg::Result result = items::result_of(command, state, effect, head.last_access);
  if (returns_value(command.op) && !command.has(xseg::kNoValue)) result.value = state.value_start;
  respond(std::move(request), result);
  return true;
}

void FlashServer::recache(const FlashLocation& location, const FlashRecord& record, uint8_t reads) {
  const item_log::Head& head = record.head;
  const xtypes::NewItem item{location.hash, head.key,   head.value_size, head.flags,
                             head.expiry,   head.marks, head.cas,        reads};
  xtypes::Shard& shard = shared().cache.shard_of(location.hash);
  const std::lock_guard lock(shard.mutex());
  const auto is_current = [&] {
    return !shard.find(location.hash, head.key, loop().now()) && tier_.holds(location) &&
           !tier_.is_flushed(location.position, head.key);
  };
  if (is_current() &&
      shared().install(item, record.value.value_or(""), loop().now(), head.last_access, is_current))
    ++tier_.counts().recached;
}

}  // namespace cached
