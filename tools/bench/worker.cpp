#include "tools/bench/worker.hpp"

#include <numeric>
#include <utility>

#include <fmt/format.h>

#include "xseg/os/error.hpp"

namespace bench {
namespace {

using xseg::Op;
using xseg::Status;

xseg::Client connect(const Settings& settings) {
  size_t largest_value = settings.value_size > size_t{1} << 20 ? settings.value_size : 0;
  if (settings.blocks_per_object != 0) {  // Space for the whole window, up to 64 MiB.
    largest_value = std::max(settings.value_size,
                             std::min(settings.value_size * settings.depth, size_t{64} << 20));
  }
  xseg::Client client(settings.segment, {.target = settings.target,
                                         .largest_value = largest_value,
                                         .reads_directly = settings.reads_directly});
  // The ping also creates the lanes, which must not be part of the measurement.
  if (const xseg::Client::Reply reply = client.call({.op = Op::kPing}); !reply.ok()) {
    throw xseg::Error(fmt::format("a ping{}{} failed: {}. See `xseg report {}`.",
                                  settings.target.empty() ? "" : " to the port ", settings.target,
                                  name_of(reply.status), settings.segment));
  }
  return client;
}

}  // namespace

Worker::Worker(const Settings& settings, unsigned index, uint32_t keys)
    : settings_(settings),
      index_(index),
      workers_(settings.threads),
      client_(connect(settings)),
      value_(settings.value_size, 'v'),
      room_(settings.value_size) {
  if (settings.verifies) checker_.emplace(keys / workers_ + size_t{1});
}

// The clock is read once for each batch of replies. That reading ends their latencies and begins
// those of the next requests, so no time goes uncounted.
Summary Worker::run(Phase& phase) {
  phase_ = &phase;
  position_ = checker_ ? 0 : index_;
  if (checker_ && index_ >= phase.workload.keys()) position_ = phase.count;  // It has no keys.
  requests_.resize(phase.depth);
  free_.resize(phase.depth);
  std::iota(free_.begin(), free_.end(), 0);
  const xseg::Client::OnReply callback = [this](uint32_t tag, const xseg::Result& result) {
    on_reply(tag, result);
  };

  Clock::time_point now = summary_.start = Clock::now();
  const Clock::time_point deadline = now + phase.time;
  for (;;) {
    fill_window(now, now < deadline && !phase.is_stopped.load(std::memory_order_relaxed));
    if (client_.in_flight() == 0) break;
    client_.collect(callback);
    now = Clock::now();
    for (const uint32_t tag : answered_) {
      summary_.latency_ns.add(
          static_cast<uint64_t>(std::chrono::nanoseconds(now - requests_[tag].sent).count()));
      free_.push_back(tag);
    }
    summary_.ops += answered_.size();
    answered_.clear();
    progress_.store(summary_.ops, std::memory_order_relaxed);
  }
  summary_.end = now;
  return std::exchange(summary_, {});
}

// Fills in this worker's next request. Returns false if the phase has no more.
bool Worker::next_request(Request& request) {
  while (position_ < phase_->count) {
    request.operation = phase_->workload.at(position_);
    request.stamp = phase_->first_stamp + position_;
    position_ += checker_ ? 1 : workers_;
    if (!checker_) return true;
    const uint32_t key = request.operation.key;
    if (key % workers_ != index_) continue;
    if (!phase_->skips_unknown_keys || checker_->knows(key / workers_)) return true;
  }
  return false;
}

void Worker::fill_window(Clock::time_point now, bool sends_new) {
  for (; !unsent_.empty(); unsent_.pop_back()) {
    if (!send(unsent_.back())) return;
  }
  while (sends_new && !free_.empty() && next_request(requests_[free_.back()])) {
    const uint32_t tag = free_.back();
    free_.pop_back();
    requests_[tag].sent = now;
    if (!send(tag)) return unsent_.push_back(tag);
  }
}

KeyName Worker::name_for(uint32_t key) const {
  const uint32_t number = phase_->workload.number_of(key);
  return KeyName(settings_.blocks_per_object == 0 ? number : number / settings_.blocks_per_object);
}

bool Worker::send(uint32_t tag) {
  const auto [op, key] = requests_[tag].operation;
  if (op == Op::kPing) return client_.submit({.op = op}, tag);
  const uint32_t number = phase_->workload.number_of(key);
  const KeyName name = name_for(key);
  xseg::Command command{.op = op, .key = name.view()};
  if (op == Op::kSet || op == Op::kWrite) {
    if (checker_) write_test_value(number, requests_[tag].stamp, value_);
    command.value = value_;
  }
  if (has_range(op)) {
    command.offset = number % settings_.blocks_per_object * value_.size();
    command.length = static_cast<uint32_t>(value_.size());
    if (op == Op::kWrite && settings_.forces_unit_access) command.options = xseg::kForceUnitAccess;
  }
  return client_.submit(command, tag, op == Op::kGet ? room_ : 0);
}

void Worker::on_reply(uint32_t tag, const xseg::Result& result) {
  if (result.status == Status::kNeedsRoom) {
    room_ = std::max<size_t>(room_, result.number);
    return unsent_.push_back(tag);
  }
  answered_.push_back(tag);
  const Request& request = requests_[tag];
  if (result.status != Status::kOk && result.status != Status::kNotFound) {
    fail(request, name_of(result.status));
    if (result.status == Status::kNoRoute) phase_->is_stopped = true;  // The server has gone.
  } else if (request.operation.op == Op::kGet) {
    ++(result.status == Status::kOk ? summary_.hits : summary_.misses);
  }
  verify(request, result);
}

void Worker::verify(const Request& request, const xseg::Result& result) {
  if (!checker_) return;
  const auto [op, key] = request.operation;
  const size_t own = key / workers_;
  if (op == Op::kSet || op == Op::kWrite) checker_->note_set(own, request.stamp, result.status);
  if (op == Op::kDelete) checker_->note_delete(own, result.status);
  if (op == Op::kRead && result.status == Status::kOk) {
    const bool is_unwritten =
        !checker_->knows(own) && result.value.find_first_not_of('\0') == std::string_view::npos;
    ++(is_unwritten ? summary_.misses : summary_.hits);
    if (is_unwritten) return;
  }
  if (returns_value(op) && result.status == Status::kOk) {
    const auto error = checker_->check(own, phase_->workload.number_of(key), result.value);
    if (!error.empty()) fail(request, error);
  }
}

void Worker::fail(const Request& request, std::string_view reason) {
  ++summary_.errors[reason];
  if (phase_->stops_at_error) phase_->is_stopped = true;
  if (!summary_.first_error.empty()) return;
  const KeyName name = name_for(request.operation.key);
  summary_.first_error =
      fmt::format("{}: {}", request.operation.op == Op::kPing ? "a ping" : name.view(), reason);
}

}  // namespace bench
