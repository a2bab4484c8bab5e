#include "peers/replicator/desk.hpp"

#include "peers/common/ring/hash.hpp"
#include "peers/replicator/wire.hpp"

namespace replicator {
namespace {

using xseg::Op;

// A command that found nothing counts as a change, since the backup may still have the item.
bool may_have_changed(const xseg::Request& reply) {
  using enum xseg::Status;
  const xseg::Result result = reply.result();
  if (result.status == kExists || result.status == kNeedsRoom || result.status == kNotNumeric)
    return false;
  if (reply.op() == Op::kAdd) return result.status != kNotStored;
  const bool is_sure = result.status == kOk || result.status == kNotFound;
  return reply.op() != Op::kGet || !is_sure || result.has(xseg::kWins | xseg::kCreated);
}

bool has_stored(Op op, const xseg::Result& result) {
  return result.status == xseg::Status::kOk && (stores_value(op) || op == Op::kIncrement ||
                                                op == Op::kDecrement || result.has(xseg::kCreated));
}

}  // namespace

xseg::Request Desk::take_out(Order& order) {
  xseg::Request request = std::move(*order.request);
  order.request.reset();
  return request;
}

Desk::Order& Desk::order_for(const xseg::Request& request) {
  const size_t number = endpoint_.number_of(request);
  std::unique_ptr<Drawer>& drawer = drawers_[number / xseg::limits::kPoolSlots];
  if (!drawer) drawer = std::make_unique<Drawer>();
  return (*drawer)[number % xseg::limits::kPoolSlots];
}

void Desk::take(xseg::Request request, Version version) {
  const xseg::Command command = request.command();
  Order& order = order_for(request);
  order.key = command.op == Op::kFlush ? std::string_view() : command.key;
  order.hash = ring::hash_of(order.key);
  order.may_write = request.writes() || command.has(xseg::kCompete);
  order.only_competes = !request.writes();
  order.is_strong = command.has(xseg::kStrong);
  order.version = version;
  order.flush_at = command.expiry > shop_.loop.now() ? command.expiry : xseg::kNever;
  order.request.emplace(std::move(request));
  ++jobs_;
  shop_.node->on_job(order);
}

void Desk::pass(Job& job) {
  auto& order = static_cast<Order&>(job);
  order.trip = Trip::kPassing;
  // Only a master hands out the right to refresh an item.
  if (order.may_write && !ring::lies_in(order.hash, shop_.view().range))
    order.request->remove_option(xseg::kCompete);
  endpoint_.forward(take_out(order));
}

void Desk::run(Job& job) {
  auto& order = static_cast<Order&>(job);
  order.trip = Trip::kRunning;
  order.request->reserve_judgement();
  endpoint_.forward(take_out(order));
}

void Desk::relay(Job& job, const ring::Contact& to) {
  auto& order = static_cast<Order&>(job);
  order.trip = Trip::kRelayed;
  order.link = &links_.to(to.address);
  order.request->address(links_.note_sent(*order.link, to.address, xseg::Traffic::kClient,
                                          order.request->value().size()),
                         wire::Pass::of(*shop_.view().list).bits);
  ++relayed_;
  shop_.count(Counter("relayed"));
  endpoint_.forward(take_out(order), xseg::Way::kRemote);
}

void Desk::on_return(xseg::Request reply) {
  Order& order = order_for(reply);
  if (order.trip != Trip::kRelayed) observe(order, reply);
  if (order.trip == Trip::kPassing) {
    --jobs_;
    shop_.node->on_passed(order.may_write);
    return endpoint_.pass_back(std::move(reply));
  }
  const xseg::Request& kept = order.request.emplace(std::move(reply));
  if (order.trip == Trip::kRelayed) return on_relayed(order, kept.result().status);
  shop_.node->on_ran(order, order.may_write && may_have_changed(kept));
}

void Desk::on_relayed(Order& order, xseg::Status status) {
  using enum xseg::Status;
  --relayed_;
  links_.note_back(*order.link, xseg::Traffic::kClient, status);
  const bool has_bounced = status == kUnavailable || status == kNoRoute ||
                           (status == kOutcomeUnknown && order.is_read());
  if (has_bounced) {
    shop_.count(Counter("bounced"));
    order.request->reopen();
  }
  shop_.node->on_relayed(order, has_bounced);
}

void Desk::observe(const Order& order, const xseg::Request& reply) {
  const View& view = shop_.view();
  shop_.count(Counter("served"));
  if (!ring::lies_in(order.hash, view.range)) return shop_.count(Counter("backup_reads"));
  const xseg::Result result = reply.result();
  const bool is_ok = result.status == xseg::Status::kOk;
  if (is_ok && reply.op() == Op::kGet && view.backed) messenger_.note_hit(order.key, order.hash);
  if (has_stored(reply.op(), result)) shop_.count(Counter("stores"));
  if (!is_gauged_) return;
  const auto if_ok = [is_ok](xseg::Seconds expiry) {
    return is_ok ? std::optional(expiry) : std::nullopt;
  };
  Gauge& gauge = shop_.node->gauge();
  if (reply.op() != Op::kGet) {
    const bool sets_expiry =
        stores_value(reply.op()) && reply.op() != Op::kAppend && reply.op() != Op::kPrepend;
    gauge.note_write(order.hash, sets_expiry ? if_ok(reply.command().expiry) : std::nullopt);
  } else if (is_ok || result.status == xseg::Status::kNotFound) {
    gauge.note_read(order.hash, result.has(xseg::kCreated) ? std::nullopt : if_ok(result.expiry));
  }
}

void Desk::answer(Job& job, Verdict verdict) {
  auto& order = static_cast<Order&>(job);
  --jobs_;
  if (verdict == Verdict::kServed && !order.key.empty())
    return endpoint_.pass_back(take_out(order));
  if (verdict == Verdict::kServed) return shop_.respond(take_out(order), xseg::Status::kOk);
  const bool is_unknown = verdict == Verdict::kOutcomeUnknown;
  // The node that relayed it tries again, and counts it if that fails too.
  if (!order.is_relayed_here())
    shop_.count(is_unknown ? Counter("outcome_unknown") : Counter("unavailable"));
  shop_.respond(take_out(order),
                is_unknown ? xseg::Status::kOutcomeUnknown : xseg::Status::kUnavailable);
}

}  // namespace replicator
