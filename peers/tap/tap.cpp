#include "peers/tap/tap.hpp"

#include "peers/common/items/topics.hpp"

namespace tap {
namespace {

using xseg::Op;
using xseg::Status;

constexpr bool is_get(Op op) { return has_key(op) && returns_value(op); }
constexpr bool is_store(Op op) { return stores_value(op) || op == Op::kWrite; }

}  // namespace

Survey::Survey(unsigned threads, const Traffic& empty, size_t top) : top_(top) {
  while (shares_.size() < threads) shares_.emplace_back(empty);
}

Report Survey::report() {
  std::vector<Traffic> copies;
  copies.reserve(shares_.size());
  for (Share& share : shares_) {
    const std::lock_guard lock(share.mutex);
    copies.push_back(share.traffic);
  }
  const std::chrono::duration<double> age = std::chrono::steady_clock::now() - start_;
  return Report::of(copies, top_, age.count());
}

void Tap::on_requests(std::span<xseg::Request> requests) {
  for (xseg::Request& request : requests) {
    const Op op = request.op();
    if (op == Op::kControl &&
        (request.key() == xseg::kReportTopic || request.key() == items::kHotKeysTopic)) {
      publish();
      const std::string json = survey_.report().json();
      respond(std::move(request), {.status = Status::kOk, .value = json});
      continue;
    }
    if (is_store(op)) {
      count(request, {.count = 1, .sets = 1, .bytes_written = request.value().size()});
    } else if (has_key(op) && !is_get(op)) {
      count(request, {.count = 1});
    }
    forward(std::move(request));
  }
}

void Tap::on_passing_reply(const xseg::Request& reply) {
  const xseg::Result result = reply.result();
  // One that needs room will come again.
  if (!is_get(reply.op()) || result.status == Status::kNeedsRoom) return;
  const bool is_miss = result.status == Status::kNotFound || result.has(xseg::kCreated);
  const bool is_hit = result.status == Status::kOk && !is_miss;
  count(reply, {.count = 1,
                .hits = is_hit ? 1U : 0U,
                .misses = is_miss ? 1U : 0U,
                .bytes_read = is_hit ? result.value.size() : 0});
}

bool Tap::on_turn() {
  publish();
  return false;
}

void Tap::count(const xseg::Request& request, const Tally& tally) {
  if (!lock_) lock_.lock();
  share_.traffic.add(request.hash(), request.key(), tally);
}

void Tap::publish() {
  if (!lock_) return;
  for (size_t i = 0; i < kTallyFields.size(); ++i) {
    loop().counters().set(i, share_.traffic.total().*kTallyFields[i].member);
  }
  lock_.unlock();
}

}  // namespace tap
