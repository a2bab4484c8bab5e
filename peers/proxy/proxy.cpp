#include "peers/proxy/proxy.hpp"

#include "peers/common/items/topics.hpp"
#include "peers/proxy/counters.hpp"
#include "peers/proxy/reports.hpp"

namespace proxy {

void Proxy::on_start() {
  fleet_.introduce(loop());
  relay_ = std::make_unique<Relay>(fleet_, loop(), thread_, scheduler_);
  if (thread_ != 0) return;
  for (const ServerId id : fleet_.listed()) {
    scheduler_.adopt(wardens_.emplace_back(fleet_, loop(), id, scheduler_).watch());
  }
}

void Proxy::on_requests(std::span<xseg::Request> requests) {
  relay_->roster().keep_up();
  for (xseg::Request& request : requests) {
    if (is_on_item(request.op())) {
      relay_->serve(std::move(request));
    } else {
      serve_other(std::move(request));
    }
  }
}

bool Proxy::on_turn() {
  Roster& roster = relay_->roster();
  roster.keep_up();
  roster.receive();
  for (Warden& warden : wardens_) warden.receive();
  scheduler_.run();
  roster.send();
  for (Warden& warden : wardens_) warden.send();
  return false;
}

void Proxy::on_tick() {
  relay_->roster().give_memory_back();
  if (thread_ != 0) return;
  const auto is_down = [this](ServerId id) { return fleet_.standing(id) == Standing::kDown; };
  const auto down = static_cast<size_t>(std::ranges::count_if(fleet_.listed(), is_down));
  loop().counters().set(Counter::kServers, fleet_.listed().size());
  loop().counters().set(Counter::kServersDown, down);
}

void Proxy::serve_other(xseg::Request request) {
  using xseg::Op;
  const std::string_view topic = request.op() == Op::kControl ? request.key() : "";
  if (request.op() == Op::kFlush) return scheduler_.adopt(relay_->flush(std::move(request)));
  if (request.op() == Op::kPing) return respond(std::move(request), xseg::Status::kOk);
  if (topic == items::kStatsTopic) return scheduler_.adopt(tell_figures(std::move(request)));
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
  const std::string text = co_await figures_of(fleet_, roster);
  respond(std::move(request), {.status = xseg::Status::kOk, .value = text});
}

}  // namespace proxy
