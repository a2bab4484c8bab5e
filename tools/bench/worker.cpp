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
  if (settings.blocks_per_object != 0) {  // Room for the whole window, within reason.
    largest_value = std::max(settings.value_size,
                             std::min(settings.value_size * settings.depth, size_t{64} << 20));
  }
  xseg::Client client(settings.segment,
                      {.target = settings.target, .largest_value = largest_value});
  // This also makes the lanes, which is no part of a measurement.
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
Summary Worker::run(Stage& stage) {
  stage_ = &stage;
  position_ = checker_ ? 0 : index_;
  if (checker_ && index_ >= stage.workload.keys()) position_ = stage.count;  // No key is its own.
  flights_.resize(stage.depth);
  free_.resize(stage.depth);
  std::iota(free_.begin(), free_.end(), 0);
  const xseg::Client::OnReply note = [this](uint32_t tag, const xseg::Result& result) {
    on_reply(tag, result);
  };

  Clock::time_point now = summary_.start = Clock::now();
  const Clock::time_point deadline = now + stage.time;
  for (;;) {
    send_what_fits(now, now < deadline && !stage.is_stopped.load(std::memory_order_relaxed));
    if (client_.in_flight() == 0) break;
    client_.collect(note);
    now = Clock::now();
    for (const uint32_t tag : answered_) {
      summary_.latency_ns.add(
          static_cast<uint64_t>(std::chrono::nanoseconds(now - flights_[tag].sent).count()));
      free_.push_back(tag);
    }
    summary_.ops += answered_.size();
    answered_.clear();
    progress_.store(summary_.ops, std::memory_order_relaxed);
  }
  summary_.end = now;
  return std::exchange(summary_, {});
}

bool Worker::draw(Flight& flight) {
  while (position_ < stage_->count) {
    flight.step = stage_->workload.at(position_);
    flight.stamp = stage_->first_stamp + position_;
    position_ += checker_ ? 1 : workers_;
    if (!checker_) return true;
    const uint32_t key = flight.step.key;
    if (key % workers_ != index_) continue;
    if (!stage_->takes_only_known_keys || checker_->knows(key / workers_)) return true;
  }
  return false;
}

void Worker::send_what_fits(Clock::time_point now, bool takes_more) {
  for (; !unsent_.empty(); unsent_.pop_back()) {
    if (!send(unsent_.back())) return;
  }
  while (takes_more && !free_.empty() && draw(flights_[free_.back()])) {
    const uint32_t tag = free_.back();
    free_.pop_back();
    flights_[tag].sent = now;
    if (!send(tag)) return unsent_.push_back(tag);
  }
}

KeyName Worker::name_for(uint32_t key) const {
  const uint32_t number = stage_->workload.number_of(key);
  return KeyName(settings_.blocks_per_object == 0 ? number : number / settings_.blocks_per_object);
}

bool Worker::send(uint32_t tag) {
  const auto [op, key] = flights_[tag].step;
  if (op == Op::kPing) return client_.submit({.op = op}, tag);
  const uint32_t number = stage_->workload.number_of(key);
  const KeyName name = name_for(key);
  xseg::Command command{.op = op, .key = name.view()};
  if (op == Op::kSet || op == Op::kWrite) {
    if (checker_) describe(number, flights_[tag].stamp, value_);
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
  const Flight& flight = flights_[tag];
  if (result.status != Status::kOk && result.status != Status::kNotFound) {
    fail(flight, name_of(result.status));
    if (result.status == Status::kNoRoute) stage_->is_stopped = true;  // The server has gone.
  } else if (flight.step.op == Op::kGet) {
    ++(result.status == Status::kOk ? summary_.hits : summary_.misses);
  }
  verify(flight, result);
}

void Worker::verify(const Flight& flight, const xseg::Result& result) {
  if (!checker_) return;
  const auto [op, key] = flight.step;
  const size_t own = key / workers_;
  if (op == Op::kSet || op == Op::kWrite) checker_->note_set(own, flight.stamp, result.status);
  if (op == Op::kDelete) checker_->note_delete(own, result.status);
  if (op == Op::kRead && result.status == Status::kOk) {
    const bool is_unwritten =
        !checker_->knows(own) && result.value.find_first_not_of('\0') == std::string_view::npos;
    ++(is_unwritten ? summary_.misses : summary_.hits);
    if (is_unwritten) return;
  }
  if (returns_value(op) && result.status == Status::kOk) {
    const Flaw flaw = checker_->judge(own, stage_->workload.number_of(key), result.value);
    if (flaw != Flaw::kNone) fail(flight, name_of(flaw));
  }
}

void Worker::fail(const Flight& flight, std::string_view reason) {
  ++summary_.errors[reason];
  if (stage_->ends_at_error) stage_->is_stopped = true;
  if (!summary_.first_error.empty()) return;
  const KeyName name = name_for(flight.step.key);
  summary_.first_error =
      fmt::format("{}: {}", flight.step.op == Op::kPing ? "a ping" : name.view(), reason);
}

}  // namespace bench
