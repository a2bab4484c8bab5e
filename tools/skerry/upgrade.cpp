#include "tools/skerry/upgrade.hpp"

#include <csignal>

#include <fmt/format.h>

namespace skerry {
namespace {

constexpr std::chrono::seconds kStepTimeout{10};

}  // namespace

Upgrade::Upgrade(PeerPlan new_plan, const xseg::Segment& segment, bool reloads)
    : plan(std::move(new_plan)),
      segment_(segment),
      reloads_(reloads),
      check_(plan.command("--check"), check_errors_.fd()),
      deadline_(Clock::now() + kStepTimeout) {}

bool Upgrade::is_checked() {
  if (!check_.has_ended()) {
    if (Clock::now() < deadline_) return false;
    throw xseg::Error(fmt::format("{} did not finish its check within {} seconds",
                                  plan.program.path, kStepTimeout.count()));
  }
  if (check_.succeeds()) return true;
  const std::string errors = check_errors_.excerpt();
  throw xseg::Error(fmt::format("{} failed its check: it {}{}", plan.program.path,
                                check_.exit_text(),
                                errors.empty() ? "" : ", saying " + xseg::quoted(errors)));
}

void Upgrade::take_over(Child* old) {
  deadline_ = Clock::now() + kStepTimeout;
  const bool can_take_over = plan.config.manifest().can_take_over;
  stopping_ = can_take_over ? nullptr : old;
  if (stopping_ != nullptr) return stopping_->signal(SIGTERM);
  ChildCommand command = plan.command(can_take_over ? "--take-over" : "");
  if (reloads_ && plan.config.manifest().find("reloading") != nullptr)
    command.arguments.emplace_back("--reloading");
  successor = std::make_unique<Child>(std::move(command));
}

bool Upgrade::is_serving() {
  if (stopping_ != nullptr) {
    if (Clock::now() >= deadline_) stopping_->signal(SIGKILL);
    if (!stopping_->has_ended()) return false;
    segment_.mark_dead_runs();
    take_over(nullptr);
  }
  if (successor->serves(segment_, plan.port)) return true;
  if (successor->has_ended()) {
    throw xseg::Error(fmt::format("{} {} before it had taken over. skerry's log has what it said",
                                  plan.program.path, successor->exit_text()));
  }
  if (Clock::now() < deadline_) return false;
  throw xseg::Error(fmt::format("{} did not take over within {} seconds", plan.program.path,
                                kStepTimeout.count()));
}

}  // namespace skerry
