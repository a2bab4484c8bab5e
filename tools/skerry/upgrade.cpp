#include "tools/skerry/upgrade.hpp"

#include <csignal>

#include <fmt/format.h>

namespace skerry {
namespace {

constexpr std::chrono::seconds kPatience{10};  // For each step.

}  // namespace

Upgrade::Upgrade(PeerPlan plan, const xseg::Segment& segment)
    : plan_(std::move(plan)),
      segment_(segment),
      check_(plan_.command("--check"), complaints_.fd()),
      deadline_(Clock::now() + kPatience) {}

bool Upgrade::is_checked() {
  if (!check_.has_ended()) {
    if (Clock::now() < deadline_) return false;
    throw xseg::Error(fmt::format("{} did not finish its check within {} seconds",
                                  plan_.program.path, kPatience.count()));
  }
  if (check_.succeeds()) return true;
  const std::string words = complaints_.first_words();
  throw xseg::Error(fmt::format("{} failed its check: it {}{}", plan_.program.path, check_.fate(),
                                words.empty() ? "" : ", saying " + xseg::quoted(words)));
}

void Upgrade::take_over(Child* old) {
  deadline_ = Clock::now() + kPatience;
  const bool can_take_over = plan_.config.manifest().can_take_over;
  stopping_ = can_take_over ? nullptr : old;
  if (stopping_ != nullptr) return stopping_->signal(SIGTERM);
  successor_ = std::make_unique<Child>(plan_.command(can_take_over ? "--take-over" : ""));
}

bool Upgrade::is_serving() {
  if (stopping_ != nullptr) {
    if (Clock::now() >= deadline_) stopping_->signal(SIGKILL);
    if (!stopping_->has_ended()) return false;
    segment_.notice_deaths();
    take_over(nullptr);
  }
  if (successor_->serves(segment_, plan_.port)) return true;
  if (successor_->has_ended()) {
    throw xseg::Error(fmt::format("{} {} before it had taken over. skerry's log has what it said",
                                  plan_.program.path, successor_->fate()));
  }
  if (Clock::now() < deadline_) return false;
  throw xseg::Error(
      fmt::format("{} did not take over within {} seconds", plan_.program.path, kPatience.count()));
}

}  // namespace skerry
