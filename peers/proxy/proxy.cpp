#include "peers/proxy/proxy.hpp"

#include "peers/common/items/replication.hpp"
#include "peers/common/items/topics.hpp"
#include "peers/proxy/counters.hpp"
#include "peers/proxy/reports.hpp"

namespace proxy {
namespace {

// A scan looks for keys this often. It is answered in time even if there are none yet, so that a
// long listing does not run into the frontend's timeout.
constexpr std::chrono::milliseconds kScanPollPeriod{2};
constexpr int64_t kScanWaitNs = 20'000'000;

}  // namespace

void Proxy::on_start() {
  fleet_.introduce(loop());
  relay_ = std::make_unique<Relay>(fleet_, loop(), thread_);
  if (thread_ != 0) return;
  for (const ServerId id : fleet_.listed()) {
    loop().spawn(wardens_.emplace_back(fleet_, loop(), id).watch());
  }
}

void Proxy::on_requests(std::span<xseg::Request> requests) {
  relay_->roster().keep_up();
  for (xseg::Request& request : requests) {
    if (!request.is_on_item()) {
      serve_other(std::move(request));
    } else if (request.is_plain_get() || request.command().is_supported()) {
      relay_->serve(std::move(request));
    } else {
      respond(std::move(request), xseg::Status::kUnsupported);
    }
  }
}

bool Proxy::on_turn() {
  Roster& roster = relay_->roster();
  roster.keep_up();
  roster.receive();
  for (Warden& warden : wardens_) warden.receive();
  loop().scheduler().run();
  roster.send();
  for (Warden& warden : wardens_) warden.send();
  return false;
}

void Proxy::on_tick() {
  relay_->roster().give_memory_back();
  if (thread_ != 0) return;
  dumps_.tidy(loop().now());
  const auto is_down = [this](ServerId id) { return fleet_.standing(id) == Standing::kDown; };
  const auto down = static_cast<size_t>(std::ranges::count_if(fleet_.listed(), is_down));
  loop().counters().set(Counter("servers"), fleet_.listed().size());
  loop().counters().set(Counter("servers_down"), down);
}

void Proxy::serve_other(xseg::Request request) {
  using xseg::Op;
  const std::string_view topic = request.op() == Op::kControl ? request.key() : "";
  if (request.op() == Op::kFlush) return loop().spawn(relay_->flush(std::move(request)));
  if (request.op() == Op::kPing) return respond(std::move(request), xseg::Status::kOk);
  if (topic == items::kStatsTopic || topic == items::kBackendStatsTopic)
    return loop().spawn(tell_figures(std::move(request)));
  if (const auto mib = items::number_in(topic, items::kLimitTopic))
    return loop().spawn(limit_memory(std::move(request), *mib));
  if (request.op() == Op::kScan) {
    const uint64_t cursor = request.payload_as<items::ReplicationPayload>().cursor;
    return loop().spawn(scan(std::move(request), cursor, std::nullopt));
  }
  if (const auto most = items::number_in(topic, items::kCacheDumpTopic))
    return loop().spawn(scan(std::move(request), 0, most));
  if (topic == xseg::kReadyTopic && gives_only_errors())
    return respond(std::move(request), {xseg::Status::kDenied, "none of its servers is up"});
  if (topic != xseg::kReportTopic) return forward(std::move(request));
  const std::string report = report_of(fleet_, loop().now());
  respond(std::move(request), {.status = xseg::Status::kOk, .value = report});
}

bool Proxy::gives_only_errors() const {
  return !fleet_.settings().misses_when_down &&
         std::ranges::none_of(fleet_.listed(),
                              [this](ServerId id) { return fleet_.standing(id) == Standing::kUp; });
}

Xjob<> Proxy::tell_figures(xseg::Request request) {
  Roster& roster = relay_->roster();
  co_await roster.until([&] { return roster.is_settled(); });
  Xjob<std::string> job = request.key() == items::kStatsTopic ? figures_of(fleet_, roster)
                                                              : backend_figures_of(fleet_, roster);
  const std::string text = co_await job;
  respond(std::move(request), {.status = xseg::Status::kOk, .value = text});
}

// Each server gets that limit. None does unless all are up.
Xjob<> Proxy::limit_memory(xseg::Request request, uint64_t mib) {
  Roster& roster = relay_->roster();
  co_await roster.until([&] { return roster.is_settled(); });
  if (!std::ranges::all_of(fleet_.listed(),
                           [&](ServerId id) { return takes_writes(roster[id].standing); })) {
    co_return respond(std::move(request), xseg::Status::kUnavailable);
  }
  const std::string line = items::topic_with("cache_memlimit", mib);
  std::deque<Exchange> exchanges;
  for (const ServerId id : fleet_.listed()) {
    exchanges.emplace_back(roster.connection(id), xseg::Command{xseg::Op::kControl, line});
  }
  xseg::Status status = xseg::Status::kOk;
  for (Exchange& exchange : exchanges) {
    const xseg::Status own = (co_await exchange).status;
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
    Roster& roster = relay_->roster();
    co_await roster.until([&] { return roster.is_settled(); });
    co_return respond(std::move(request), dumps_.start(most_cold, room, loop().now()));
  }
  const int64_t end_ns = loop().now_ns() + kScanWaitNs;
  while (loop().now_ns() < end_ns && !dumps_.has_page_ready(cursor))
    co_await loop().sleep_for(kScanPollPeriod);
  respond(std::move(request), dumps_.next_page(cursor, room, loop().now()));
}

}  // namespace proxy
