#include "peers/tap/tap.hpp"

#include "peers/common/items/topics.hpp"

namespace tap {
namespace {

using xseg::Op;
using xseg::Status;

constexpr bool is_get(Op op) { return has_key(op) && returns_value(op); }
constexpr bool is_set(Op op) { return stores_value(op) || op == Op::kWrite; }

// The key of a control request is its topic.
bool asks_for_report(const xseg::Request& request) {
  return request.op() == Op::kControl &&
         (request.key() == xseg::kReportTopic || request.key() == items::kHotKeysTopic);
}

}  // namespace

// A peer passes each request to `respond` or to `forward`, exactly once.
void Tap::on_requests(std::span<xseg::Request> requests) {
  for (xseg::Request& request : requests) {
    const Op op = request.op();
    if (asks_for_report(request)) {
      publish();  // The report takes every thread's lock, including this thread's.
      const std::string json = recorder_.report().json();
      respond(std::move(request), {.status = Status::kOk, .value = json});
      continue;
    }
    if (is_set(op)) {
      count(request, {.count = 1, .sets = 1, .bytes_written = request.value().size()});
    } else if (has_key(op) && !is_get(op)) {
      count(request, {.count = 1});
    }
    forward(std::move(request));
  }
}

// The loop calls this for the reply to each forwarded request, and then sends the reply upstream.
void Tap::on_passing_reply(const xseg::Request& reply) {
  const xseg::Result result = reply.result();
  // A get whose value did not fit will be sent again with more room, and is counted then.
  if (!is_get(reply.op()) || result.status == Status::kNeedsRoom) return;
  const bool is_miss = result.status == Status::kNotFound || result.has(xseg::kCreated);
  const bool is_hit = result.status == Status::kOk && !is_miss;
  count(reply, {.count = 1,
                .hits = is_hit ? 1U : 0U,
                .misses = is_miss ? 1U : 0U,
                .bytes_read = is_hit ? result.value.size() : 0});
}

// The loop calls this at the end of each round. False means that it may sleep.
bool Tap::on_turn() {
  publish();
  return false;
}

void Tap::count(const xseg::Request& request, const Counts& counts) {
  if (!lock_) lock_.lock();
  traffic_.add(request.hash(), request.key(), counts);
  traffic_.add(sources_.of(request, loop()), counts);
}

void Tap::publish() {
  if (!lock_) return;
  for (size_t i = 0; i < kCountFields.size(); ++i)
    loop().counters().set(i, traffic_.total.*kCountFields[i].member);
  lock_.unlock();
}

}  // namespace tap
