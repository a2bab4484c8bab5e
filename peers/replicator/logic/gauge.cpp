#include "peers/replicator/logic/gauge.hpp"

#include <utility>

namespace replicator {
namespace {

using namespace std::chrono_literals;

constexpr size_t kKeysFollowed = 8191;
constexpr xseg::Seconds kRecently = 60;
constexpr uint64_t kReadsForARegret = 100;

xseg::Seconds end_of(std::optional<xseg::Seconds> expiry) {
  return expiry == xseg::kNever ? UINT32_MAX : expiry.value_or(0);
}

}  // namespace

Gauge::Gauge(Context& context, const Keeper& keeper)
    : context_(context),
      keeper_(keeper),
      followed_(context.settings.elasticity.is_on() ? kKeysFollowed : 0),
      period_began_(context.now),
      idle_since_(context.now) {}

void Gauge::note_read(Hash hash, std::optional<xseg::Seconds> expiry) {
  if (followed_.empty()) return;
  Followed& key = place_of(hash);
  const xseg::Seconds now = context_.wall_time;
  if (now < key.read_at + kRecently) {
    if (key.hash != hash) return;
    ++reads_;
    regrets_ += !expiry && now < key.held_until ? 1U : 0U;
  }
  key = {hash, now, end_of(expiry)};
}

void Gauge::note_write(Hash hash, std::optional<xseg::Seconds> expiry) {
  if (followed_.empty()) return;
  if (Followed& key = place_of(hash); key.hash == hash) key.held_until = end_of(expiry);
}

void Gauge::on_view(const View& old) {
  if (context_.view.range == old.range && context_.view.kept == old.kept) return;
  std::ranges::fill(followed_, Followed());
  pressure_ = {};
  idle_since_ = context_.now;
}

void Gauge::on_turn() {
  const Elasticity& elasticity = context_.settings.elasticity;
  if (std::exchange(flushed_, context_.memory.flushes.due) != context_.memory.flushes.due) {
    std::ranges::fill(followed_, Followed());
  }
  const Time period = context_.now - period_began_;
  if (period < std::clamp<Time>(elasticity.split_after / 4, 50ms, 5s)) return;
  period_began_ = context_.now;
  const uint64_t jobs = keeper_.jobs_ever() - std::exchange(jobs_then_, keeper_.jobs_ever());
  rate_ = jobs * 1000 / static_cast<uint64_t>(period / 1ms);
  const bool is_evicting = regrets_ > 1 && regrets_ * kReadsForARegret >= reads_;
  reads_ = regrets_ = 0;
  const bool was_pressed = elasticity.is_on() && (is_evicting || rate_ > elasticity.busy_rate);
  // One long period, as after a standstill, does not decide.
  const Time weight = std::min(period, elasticity.split_after / 2);
  pressure_ =
      std::clamp(pressure_ + (was_pressed ? weight : -weight), Time(), 2 * elasticity.split_after);
  if (was_pressed || 8 * rate_ > elasticity.busy_rate) idle_since_ = context_.now;
}

}  // namespace replicator
