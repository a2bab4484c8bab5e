#include "peers/proxy/proxy.hpp"

#include "peers/common/items/replication.hpp"
#include "peers/common/items/topics.hpp"
#include "peers/proxy/counters.hpp"
#include "peers/proxy/reports.hpp"

namespace proxy {
namespace {

// A scan polls its dump this often. After kScanWaitNs it returns an empty page, so that a long
// listing does not hit the frontend's timeout.
constexpr std::chrono::milliseconds kScanPollPeriod{2};
constexpr int64_t kScanWaitNs = 20'000'000;

}  // namespace

void Proxy::on_start() {
  backends_.add_loop(thread_, loop());
  dispatcher_.emplace(backends_, loop(), thread_);
  if (thread_ == 0) controller_ = std::make_unique<Controller>(backends_, loop());
}

void Proxy::on_requests(std::span<xseg::Request> requests) {
  dispatcher_->begin_batch();
  scheduling_.count(requests.size());
  for (xseg::Request& request : requests) {
    if (!request.is_on_item()) {
      serve_other(std::move(request));
    } else if (request.is_plain_get() || request.command().is_supported()) {
      dispatcher_->serve(std::move(request));
    } else {
      respond(std::move(request), xseg::Status::kUnsupported);
    }
  }
}

bool Proxy::on_turn() {
  scheduling_.on_turn(loop().now_ns());
  pool().refresh();
  pool().receive();
  if (controller_) controller_->receive();
  loop().scheduler().run();
  if (controller_ && controller_->step_if_due()) loop().scheduler().run();
  pool().send();
  if (controller_) controller_->send();
  return false;
}

void Proxy::on_tick() {
  pool().maintain();
  if (thread_ != 0) return;
  dumps_.expire_idle(loop().now());
  const Snapshot& snapshot = pool().snapshot();
  const auto down = std::ranges::count_if(snapshot.listed, [&](BackendId id) {
    return snapshot[id].health == Health::kDown || snapshot[id].phase == Phase::kOut;
  });
  loop().counters().set(Counter("servers"), snapshot.listed.size());
  loop().counters().set(Counter("servers_down"), static_cast<uint64_t>(down));
}

// A successor goes on as the same member.
void Proxy::on_stop() {
  is_leaving_ = controller_ && !has_successor_;
  if (is_leaving_) controller_->stop();
}

bool Proxy::is_ready() {
  const Snapshot& snapshot = pool().snapshot();
  return backends_.settings().when_down == WhenDown::kMiss ||
         (!snapshot.is_stuck && std::ranges::any_of(snapshot.listed, [&](BackendId id) {
           return snapshot[id].can_read();
         }));
}

void Proxy::serve_other(xseg::Request request) {
  using xseg::Op;
  const std::string_view topic = request.op() == Op::kControl ? request.key() : "";
  if (request.op() == Op::kFlush) return loop().spawn(dispatcher_->flush(std::move(request)));
  if (request.op() == Op::kFlushPrefix) {
    return respond(
        std::move(request),
        {xseg::Status::kServerError,
         "CLIENT_ERROR a proxy does not support flush_prefix, since memcached lacks it"});
  }
  if (request.op() == Op::kPing) return respond(std::move(request), xseg::Status::kOk);
  if (topic == items::kStatsTopic || topic == items::kBackendStatsTopic)
    return loop().spawn(answer_stats(std::move(request)));
  if (const auto mib = items::number_in(topic, items::kLimitTopic))
    return loop().spawn(limit_memory(std::move(request), *mib));
  if (request.op() == Op::kScan) {
    const uint64_t cursor = request.payload_as<items::ReplicationPayload>().cursor;
    return loop().spawn(scan(std::move(request), cursor, std::nullopt));
  }
  if (const auto most = items::number_in(topic, items::kCacheDumpTopic))
    return loop().spawn(scan(std::move(request), 0, most));
  if (topic == xseg::kReadyTopic && !is_ready())
    return respond(std::move(request), {xseg::Status::kDenied, "none of its servers is up"});
  if (topic != xseg::kReportTopic && topic != items::kServersTopic)
    return forward(std::move(request));
  const std::string report = report_of(backends_, pool(), loop().now());
  respond(std::move(request), {.status = xseg::Status::kOk, .value = report});
}

Xjob<> Proxy::answer_stats(xseg::Request request) {
  co_await pool().stable();
  Xjob<std::string> job =
      request.key() == items::kStatsTopic ? stats_of(pool()) : backend_stats_of(pool());
  const std::string text = co_await job;
  respond(std::move(request), {.status = xseg::Status::kOk, .value = text});
}

// Sends `cache_memlimit` to every backend, or to none if any is down.
Xjob<> Proxy::limit_memory(xseg::Request request, uint64_t mib) {
  co_await pool().stable();
  for (const BackendId id : pool().snapshot().listed) {
    if (!takes_writes(pool()[id].health))
      co_return respond(std::move(request), xseg::Status::kUnavailable);
  }
  const std::string line = items::topic_with("cache_memlimit", mib);
  std::deque<BackendCall> calls = pool().broadcast(line);
  xseg::Status status = xseg::Status::kOk;
  for (BackendCall& call : calls) {
    const xseg::Status own = (co_await call).status;
    if (own != xseg::Status::kOk)
      status = is_lost(own) ? xseg::Status::kOutcomeUnknown : xseg::Status::kTooLarge;
  }
  respond(std::move(request), status);
}

Xjob<> Proxy::scan(xseg::Request request, uint64_t cursor, std::optional<uint64_t> most_cold) {
  const std::span<char> room = request.room();
  if (room.size() < items::ScanPage::kLeastRoom) {
    co_return respond(std::move(request),
                      {.status = xseg::Status::kNeedsRoom, .number = items::ScanPage::kLeastRoom});
  }
  if (cursor == 0) {
    co_await pool().stable();
    co_return respond(std::move(request), dumps_.start(most_cold, room, loop().now()));
  }
  const int64_t end_ns = loop().now_ns() + kScanWaitNs;
  while (loop().now_ns() < end_ns && !dumps_.has_page_ready(cursor))
    co_await loop().sleep_for(kScanPollPeriod);
  respond(std::move(request), dumps_.next_page(cursor, room, loop().now()));
}

}  // namespace proxy
