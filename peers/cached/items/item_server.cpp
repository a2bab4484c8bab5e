#include "peers/cached/items/item_server.hpp"

#include "peers/cached/counters.hpp"
#include "peers/cached/items/memory_manager.hpp"
#include "peers/common/items/prefix_flush.hpp"

namespace cached {

using xseg::Op;
using xseg::Request;
using xseg::Status;
using xtypes::LookupGroup;

namespace {

// Clients wait while flushed items are removed, so that goes in bursts of about this length.
constexpr std::chrono::microseconds kSweepBurst(200);

// A mark names its item by the CAS. So the marks are taken before a command shows them, gives an
// item a new CAS and keeps them, or may give a new item the old CAS.
bool needs_read_marks(const Request& request) {
  if (request.is_plain_get() || !request.is_on_item()) return false;
  constexpr uint32_t kOptions = xseg::kWithExpiry | xseg::kInvalidate | xseg::kNewCas;
  return request.op() == Op::kIncrement || request.op() == Op::kDecrement ||
         (request.payload_as<xseg::ItemPayload>().options & kOptions) != 0;
}

}  // namespace

void ItemServer::on_start() {
  executor_ = std::make_unique<Executor>(shared_, loop());
  state_transfer_.emplace(shared_, loop());
  publish_counters();
}

std::mutex* ItemServer::round_mutex() {
  return shared_.memory != nullptr ? &shared_.memory->mutex_of(writer_) : nullptr;
}

void ItemServer::on_bypassed() {
  std::unique_lock<std::mutex> lock;  // The loop does not hold it for this call.
  if (std::mutex* const mutex = round_mutex()) lock = std::unique_lock(*mutex);
  drop_items();
}

void ItemServer::on_requests(std::span<Request> requests) {
  had_requests_ = true;
  cache_.flush_if_due(loop().now());
  if (std::ranges::any_of(requests, needs_read_marks)) shared_.take_read_marks();
  while (!requests.empty()) {
    size_t count = 0;
    while (count < std::min(requests.size(), LookupGroup::kMaxSize) &&
           requests[count].is_on_item() && !requests[count].is_unchecked())
      ++count;
    if (count != 0) {
      cache_.prefetch({requests.first(count), &Request::hash});
      serve_items(requests.first(count));
    } else if (requests.front().is_unchecked()) {
      respond(std::move(requests[count++]), Status::kUnavailable);
    } else {
      serve_other(std::move(requests[count++]));
    }
    requests = requests.subspan(count);
    if (count == LookupGroup::kMaxSize && !requests.empty()) loop().endpoint().send_replies();
  }
}

bool ItemServer::on_turn() {
  if (shared_.view != nullptr) shared_.view->take_marks_if_asked(writer_);
  if (std::exchange(had_requests_, false) && cache_.is_short_of_free_slabs()) {
    loop().endpoint().flush();  // The replies do not wait for the eviction.
    cache_.reclaim_ahead(loop().now());
  }
  if (cache_.has_flushed_items()) [[unlikely]]
    sweep_flushed();
  if (!needs_maintenance_) return false;
  needs_maintenance_ = cache_.maintain(writer_, loop().now());
  return needs_maintenance_;
}

void ItemServer::sweep_flushed() {
  if (loop().now_ns() < next_sweep_ns_) return loop().wake_by(next_sweep_ns_);
  loop().endpoint().flush();  // The replies do not wait for the sweep.
  const xseg::Segment& segment = loop().binding().segment();
  const int64_t began = segment.now_ns();
  std::chrono::nanoseconds burst{};
  xtypes::PrefixTable::Swept total;
  while (burst < kSweepBurst) {
    const std::optional<xtypes::PrefixTable::Swept> swept = cache_.sweep_flushed();
    burst = std::chrono::nanoseconds(segment.now_ns() - began);
    if (!swept) break;
    total.seen += swept->seen;
    total.dropped += swept->dropped;
  }
  next_sweep_ns_ = began + (burst + items::rest_after(burst, total)).count();
  loop().wake_by(next_sweep_ns_);
}

// The result's number is how many prefixes are pending.
xseg::Result ItemServer::flush_prefix(std::string_view prefix) {
  using enum xtypes::Xcache::PrefixFlush;
  const auto outcome = cache_.flush_prefix(prefix, loop().now());
  if (outcome == kTooMany) return items::kTooManyPrefixes;
  return {.status = outcome == kDone ? Status::kOk : Status::kNoMemory,
          .number = cache_.prefixes().size()};
}

void ItemServer::on_tick() {
  cache_.flush_if_due(loop().now());
  if (shared_.view != nullptr) shared_.view->take_marks_of(writer_);
  needs_maintenance_ = true;
  publish_counters();
}

void ItemServer::publish_counters() {
  if (writer_ != 0) return;
  const xtypes::CacheStats stats = cache_.stats();
  for (size_t i = 0; i < xtypes::kCacheStatFields.size(); ++i)
    loop().counters().set(i, stats.*xtypes::kCacheStatFields[i].member);
  loop().counters().set(Counter("limit_bytes"), cache_.limit());
}

void ItemServer::serve_items(std::span<Request> requests) {
  for (Request& request : requests) executor_->execute(request);
}

void ItemServer::serve_other(Request request) {
  if (request.op() == Op::kFlush) {
    cache_.flush_at(request.command().expiry, loop().now());
    respond(std::move(request), Status::kOk);
  } else if (request.op() == Op::kFlushPrefix) {
    const xseg::Result result = flush_prefix(request.key());
    respond(std::move(request), result);
  } else if (request.op() == Op::kPing) {
    respond(std::move(request), Status::kOk);
  } else if (const std::optional<xseg::Result> result = state_transfer_->answer(request)) {
    respond(std::move(request), *result);
  } else {
    serve_control(std::move(request));
  }
}

}  // namespace cached
