#include "peers/scriptd/scriptd.hpp"

#include "peers/scriptd/batch.hpp"
#include "peers/scriptd/commands.hpp"
#include "peers/scriptd/errors.hpp"

namespace scriptd {
namespace {

bool may_be_call(const xseg::Command& command) {
  const bool only_inspects =
      command.has(xseg::kNotARead) && !command.has(xseg::kCompete) && command.has(xseg::kNoValue);
  return returns_value(command.op) && !only_inspects;
}

}  // namespace

void Scriptd::on_start() {
  shop_ = std::make_unique<Workshop>(loop(), budget_);
  follow_sources();
}

void Scriptd::on_requests(std::span<xseg::Request> requests) {
  follow_sources();
  const Library& library = shop_->library;
  for (xseg::Request& request : requests) {
    const bool may_concern = is_on_item(request.op()) ? library.may_concern(request.key())
                                                      : request.op() == xseg::Op::kFlush;
    // What another node of a ring sends has been through the scripts of that one.
    if (may_concern && !request.is_unchecked()) {
      take(std::move(request));
    } else {
      forward(std::move(request));
    }
  }
}

void Scriptd::on_passing_reply(const xseg::Request& reply) {
  if (shop_->calls.has_any_out()) shop_->calls.on_reply(reply);
}

bool Scriptd::on_turn() {
  shop_->begin_turn();
  while (!shop_->lines.unserved().empty()) {
    starting_.swap(shop_->lines.unserved());
    for (const Lines::Id id : starting_) shop_->scheduler.adopt(serve(id));
    starting_.clear();
    shop_->scheduler.run();
  }
  return shop_->wants_a_turn();
}

void Scriptd::on_tick() {
  shop_->replies.on_tick();
  shop_->library.renew_bloated();
}

void Scriptd::follow_sources() {
  const uint64_t edition = sources_.edition();
  if (std::exchange(edition_, edition) != edition) shop_->library.update(sources_.texts());
}

void Scriptd::take(xseg::Request request) {
  const Library& library = shop_->library;
  const std::string_view key = request.key();
  const bool is_flush = request.op() == xseg::Op::kFlush;
  if (!is_flush && shop_->replies.redeem(request)) return;
  Call call;
  const bool is_call = !is_flush && may_be_call(request.command()) && library.read_call(key, call);
  if (!is_call && !is_flush && !library.is_object(key) && !library.is_hooked(key))
    return forward(std::move(request));

  Tasks fresh(1);
  Task& task = fresh.front();
  task.sequence = ++last_sequence_;
  task.request.emplace(std::move(request));
  if (!is_call) return shop_->lines.join(task.request->hash(), fresh);
  task.call = std::move(call);
  // Whatever is before the link takes a get for safe to repeat.
  if ((loop().endpoint().originator_of(*task.request).profile.traits & xseg::kLeavesHost) != 0) {
    task.call.error =
        errors::text(errors::kSetUp, "a call cannot cross a link. Plug scriptd in before it.");
  }
  if (task.call.error.empty()) return shop_->line_up(fresh);
  task.ending.text = task.call.error;
  shop_->end(task);
}

Xjob<> Scriptd::serve(Lines::Id id) {
  Workshop& shop = *shop_;
  for (Tasks& line = shop.lines[id]; !line.empty();) {
    Task& task = line.front();
    const bool is_batch = task.is_call() && task.call.method->has_object();
    Xjob<> serving = is_batch         ? run_batch(shop, line)
                     : task.is_call() ? run_alone(shop, task)
                                      : serve_command(shop, task);
    co_await serving;
    if (!is_batch) shop.lines.advance(line);
  }
  shop.lines.close(id);
}

}  // namespace scriptd
