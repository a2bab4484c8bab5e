#include "peers/scriptd/scriptd.hpp"

#include "peers/scriptd/batch.hpp"
#include "peers/scriptd/commands.hpp"
#include "peers/scriptd/errors.hpp"
#include "peers/scriptd/housekeeping.hpp"

namespace scriptd {
namespace {

// Whether it makes a call, if its key names one.
bool may_be_call(const xseg::Command& command) {
  return returns_value(command.op) && !command.has(xseg::kCreate) && !command.has(xseg::kNotARead);
}

}  // namespace

void Scriptd::on_start() {
  shop_ = std::make_unique<Workshop>(loop(), budget_, [this] { placement_.place(thread_); });
  follow_sources();
}

void Scriptd::on_requests(std::span<xseg::Request> requests) {
  follow_sources();
  for (xseg::Request& request : requests) {
    const bool may_wait =
        may_concern(request) || shop_->conversations.is_any_held() || shop_->replies.has_tickets();
    // What another node of a ring sends has been through the scripts of that one.
    if (may_wait && !request.is_unchecked()) {
      take(std::move(request));
    } else {
      forward(std::move(request));
    }
  }
}

bool Scriptd::on_turn() {
  start_lines();
  shop_->steps->on_turn();
  shop_->loop.scheduler().run();
  start_lines();
  backlog_.on_turn(*shop_);
  return shop_->steps->wants_a_turn();
}

void Scriptd::start_lines() {
  while (!shop_->lines.unserved().empty()) {
    starting_.swap(shop_->lines.unserved());
    for (const Lines::Id id : starting_) shop_->loop.spawn(serve(id));
    starting_.clear();
    shop_->loop.scheduler().run();
  }
}

void Scriptd::on_tick() {
  shop_->replies.on_tick();
  follow_sources();
  if (!is_tidying_) shop_->loop.spawn(tidy());
}

Xjob<> Scriptd::tidy() {
  is_tidying_ = true;
  Xjob<> tidying = tidy_scripts(*shop_);
  co_await tidying;
  is_tidying_ = false;
}

void Scriptd::follow_sources() {
  const uint64_t edition = sources_.edition();
  if (std::exchange(edition_, edition) != edition)
    shop_->library.update(sources_.take_changes(thread_));
}

bool Scriptd::may_concern(const xseg::Request& request) const {
  if (is_on_item(request.op())) return shop_->library.may_concern(request.key());
  return request.op() == xseg::Op::kFlush;
}

void Scriptd::take(xseg::Request request) {
  Replies& replies = shop_->replies;
  if ((may_concern(request) || replies.has_ticket_of(request)) && replies.redeem(request)) return;
  if (Conversation* const held = shop_->conversations.holding_up(request))
    return held->waiting.push_back(std::move(request));
  Tasks alone = dispatch(std::move(request));
  if (!alone.empty()) shop_->loop.spawn(go_alone(std::move(alone)));
}

// Passes the request on, or starts its call. If it has to go alone, this gives its task instead.
Tasks Scriptd::dispatch(xseg::Request request) {
  const Library& library = shop_->library;
  const std::string_view key = request.key();
  const bool has_item = is_on_item(request.op());
  Call call;
  const bool names_call = has_item && library.find_method(key, call);
  const bool is_call = names_call && may_be_call(request.command());
  if (has_item ? !names_call && !library.is_object(key) && !library.is_hooked(key)
               : request.op() != xseg::Op::kFlush) {
    forward(std::move(request));
    return {};
  }
  Tasks fresh(1);
  Task& task = fresh.front();
  task.request.emplace(std::move(request));
  if (!is_call) return fresh;
  task.shows_value = !task.request->command().has(xseg::kNoValue);
  task.call = std::move(call);
  task.call.read_arguments({task.key.data(), key.copy(task.key.data(), task.key.size())});
  if (task.call.method->uses_others) return fresh;
  start_call(fresh);
  return {};
}

void Scriptd::start_call(Tasks& fresh) {
  Task& task = fresh.front();
  // Whatever is before the link takes a get for safe to repeat.
  if ((loop().endpoint().originator_of(*task.request).profile.traits & xseg::kLeavesHost) != 0) {
    task.call.error =
        errors::text(errors::kSetUp, "a call cannot cross a link. Plug scriptd in before it.");
  }
  task.conversation = &shop_->conversations.of(*task.request);
  ++task.conversation->calls;
  shop_->line_up(fresh);
}

Xjob<> Scriptd::go_alone(Tasks alone) {
  Workshop& shop = *shop_;
  Conversation& conversation = shop.conversations.of(*alone.front().request);
  shop.conversations.hold(conversation);
  while (!alone.empty()) {
    co_await conversation.calls_have_ended();
    if (alone.front().is_call()) {
      start_call(alone);
      co_await conversation.calls_have_ended();
    } else {
      Xjob<> serving = serve_command(shop, alone.front());
      co_await serving;
    }
    for (alone.clear(); alone.empty() && !conversation.waiting.empty();) {
      alone = dispatch(std::move(conversation.waiting.front()));
      conversation.waiting.pop_front();
    }
  }
  shop.conversations.release(conversation);
}

Xjob<> Scriptd::serve(Lines::Id id) {
  Workshop& shop = *shop_;
  for (Tasks& line = shop.lines[id]; !line.empty();) {
    const bool has_object = line.front().call.method->has_object();
    Xjob<> serving = has_object ? run_batch(shop, line) : run_without_object(shop, line);
    co_await serving;
  }
  shop.lines.close(id);
}

}  // namespace scriptd
